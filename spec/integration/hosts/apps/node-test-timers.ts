import { mock } from 'node:test'

mock.timers.enable()
import('./express5.ts')
