import js from '@eslint/js'
import { defineConfig } from 'eslint/config'
import globals from 'globals'
import typescript from 'typescript-eslint'

/** Imports point one way: a folder may not reach the ones named here. */
const keepOut = (folder, ...others) => ({
  files: [`lib/${folder}/**`],
  rules: {
    'no-restricted-imports': ['error', { patterns: others.map((other) => `**/${other}/*`) }],
  },
})

export default defineConfig(
  { ignores: ['dist'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['examples/**/public/**'], languageOptions: { globals: globals.browser } },
  {
    files: ['lib/**/*.ts'],
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-confusing-void-expression': 'off',
    },
  },
  keepOut('protocol', 'request', 'engine', 'stores', 'ledgers', 'middleware', 'forms'),
  keepOut('request', 'engine', 'stores', 'ledgers', 'middleware', 'forms'),
  keepOut('stores', 'request', 'engine', 'ledgers', 'middleware', 'forms'),
  keepOut('ledgers', 'request', 'engine', 'stores', 'middleware', 'forms'),
  keepOut('forms', 'request', 'engine', 'stores', 'ledgers', 'middleware'),
  keepOut('engine', 'middleware', 'forms'),
)
