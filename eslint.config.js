import js from '@eslint/js'
import { defineConfig } from 'eslint/config'
import globals from 'globals'
import typescript from 'typescript-eslint'

/** The folders of `lib`. Each may import only from the rows below its own. */
const LAYERS = [
  ['client', 'testing'],
  ['route'],
  ['middleware'],
  ['serving'],
  ['engine'],
  ['response'],
  ['request'],
  ['stores'],
  ['file-types', 'ledgers'],
  ['forms'],
  ['runtime'],
  ['protocol'],
]

const restrictImports = (folder, ...patterns) => ({
  files: [`lib/${folder}/**`],
  rules: { '@typescript-eslint/no-restricted-imports': ['error', { patterns }] },
})

const layerRules = LAYERS.flatMap((row, index) =>
  row.map((folder) => {
    const above = LAYERS.slice(0, index + 1)
      .flat()
      .filter((other) => other !== folder)
    return restrictImports(folder, {
      regex: `^(\\.\\./)+((${above.join('|')})/|index\\.js$)`,
      message: 'Imports point down the list in docs/architecture.md.',
    })
  }),
)

export default defineConfig(
  { ignores: ['dist', 'build', 'spec/fixtures'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['examples/**/public/**'], languageOptions: { globals: globals.browser } },
  {
    files: ['*.ts', '{examples,spec}/**/*.{ts,tsx}'],
    extends: [typescript.configs.recommended],
    rules: { 'prefer-const': ['error', { ignoreReadBeforeAssign: true }] },
  },
  {
    files: ['lib/**/*.ts'],
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-confusing-void-expression': 'off',
    },
  },
  layerRules,
  restrictImports('client', {
    regex: '^(?!\\./)',
    allowTypeImports: true,
    message: 'The client runs in browsers, so it takes only types from the rest.',
  }),
)
