/**
 * Express swaps the prototype of each request and response. From then on V8 builds a new hidden
 * class for every property added, which no cache has seen, and that costs a small upload more than
 * its signature does. Deleting a property and putting it back makes the object a plain dictionary.
 */
export function settleShape<Target extends object>(target: Target, name: keyof Target): void {
  if (!Object.hasOwn(target, name)) return
  const value = target[name]
  if (Reflect.deleteProperty(target, name)) target[name] = value
}
