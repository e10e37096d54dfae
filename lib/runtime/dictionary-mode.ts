// Assumes: V8 turns an object into a dictionary when a property that is not its last is deleted.
// Otherwise: the property is put back unchanged, and small uploads are slower.

/**
 * Express swaps the prototype of each request and response. From then on V8 builds a new hidden
 * class for every property added, which no cache has seen, and that costs a small upload more than
 * its signature does. A dictionary has no hidden classes.
 */
export function toDictionaryMode<Target extends object>(target: Target, name: keyof Target): void {
  const property = Object.getOwnPropertyDescriptor(target, name)
  if (!property?.writable || !property.enumerable) return
  const value = target[name]
  if (Reflect.deleteProperty(target, name)) target[name] = value
}
