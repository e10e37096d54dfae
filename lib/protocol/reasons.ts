export type { Reason } from './errors.js'
