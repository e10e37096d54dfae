import { compareKeys } from '../store.js'

/**
 * A binary heap, which gives its items in S3's order. Unlike a sort, it spreads its work over the
 * calls, and does little for items that are never taken.
 */
export class KeyHeap<Item extends { readonly key: string }> {
  readonly #items: Item[] = []

  get first(): Item | undefined {
    return this.#items[0]
  }

  push(item: Item): void {
    let at = this.#items.push(item) - 1
    while (at > 0 && this.#order((at - 1) >> 1, at)) at = (at - 1) >> 1
  }

  pop(): Item | undefined {
    const items = this.#items
    const [first] = items
    const last = items.pop()
    if (!last || items.length === 0) return first
    items[0] = last
    for (let at = 0; ;) {
      const left = 2 * at + 1
      const child = this.#precedes(left + 1, left) ? left + 1 : left
      if (!this.#order(at, child)) return first
      at = child
    }
  }

  /** Swaps a parent and its child if they are in the wrong order, and says whether they were. */
  #order(parent: number, child: number): boolean {
    const upper = this.#items[parent]
    const lower = this.#items[child]
    if (!upper || !lower || !this.#precedes(child, parent)) return false
    this.#items[parent] = lower
    this.#items[child] = upper
    return true
  }

  #precedes(one: number, other: number): boolean {
    const item = this.#items[one]
    const rival = this.#items[other]
    return item !== undefined && rival !== undefined && compareKeys(item.key, rival.key) < 0
  }
}
