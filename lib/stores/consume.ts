export { consume } from './bodies.js'
