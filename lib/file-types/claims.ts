export { checkLabels as checkClaims } from './allowed-types.js'
