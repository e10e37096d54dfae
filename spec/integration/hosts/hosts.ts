import { programIn } from './project.ts'

const cjs = { format: 'cjs' }
const behind = (FRONT) => ({ app: 'middleware', env: { FRONT } })
const underJest = (TIMERS) => ({
  app: 'jest-timers',
  build: cjs,
  env: { TIMERS },
  command: (file) => [
    process.execPath,
    'node_modules/jest/bin/jest.js',
    '--runInBand',
    `--config=${JSON.stringify({ transform: {}, testMatch: [file], modulePathIgnorePatterns: ['<rootDir>/built'] })}`,
  ],
})

/**
 * `app` names a file in apps/. A `plain` host lacks Express's response methods, and a `buffered`
 * one takes a request only when all of it has arrived.
 */
export const HOSTS = {
  'Express 4': { app: 'express4' },
  'Express 5': { app: 'express5' },
  "the app's own multer": { app: 'own-multer' },
  Connect: { app: 'connect', plain: true },
  'node:http': { app: 'http', plain: true },
  'node:http2': { app: 'http2', plain: true, http2: true },
  helmet: behind('helmet'),
  compression: behind('compression'),
  'express-session': behind('session'),
  'express-session and compression': behind('compression,session'),
  'a byte counter': behind('counter'),
  NestJS: { app: 'nest' },
  '@fastify/express': { app: 'fastify' },
  'fastify.inject': { app: 'fastify-inject', plain: true, buffered: true },
  'serverless-express': { app: 'serverless', buffered: true },
  OpenTelemetry: { app: 'opentelemetry', build: cjs },
  'a CommonJS bundle': { app: 'express5', build: { ...cjs, packages: 'bundle' } },
  'a minified bundle': { app: 'express5', build: { ...cjs, packages: 'bundle', minify: true } },
  "Jest's legacy timers": underJest('legacy'),
  "Jest's modern timers": underJest('modern'),
  "node:test's timers": {
    app: 'node-test-timers',
    // So that the package is loaded after the timers are mocked.
    build: { ...cjs, supported: { 'dynamic-import': false } },
    command: (file) => [process.execPath, '--disable-warning=ExperimentalWarning', file],
  },
  Bun: {
    app: 'express5',
    env: { DO_NOT_TRACK: '1' },
    command: (file, project) => [programIn(project, '@oven', 'bin/bun'), '--no-install', file],
  },
  Deno: {
    app: 'express5',
    env: { DENO_NO_UPDATE_CHECK: '1' },
    command: (file, project) => [
      programIn(project, '@deno', 'deno'),
      'run',
      '-A',
      '--no-lock',
      file,
    ],
  },
}
