import { idOf, type ObjectName, type Store } from '../store.js'

interface Holder {
  readonly exclusive: boolean
  readonly done: Promise<unknown>
}

/** A readers-writer lock for each key, within this process. */
class KeyLocks {
  readonly #queues = new Map<string, Set<Holder>>()

  async hold<Result>(
    { bucket, key }: ObjectName,
    mode: 'shared' | 'exclusive',
    work: () => Promise<Result>,
  ): Promise<Result> {
    const id = idOf(bucket, key)
    const exclusive = mode === 'exclusive'
    const queue = this.#queues.get(id) ?? new Set()
    const earlier = [...queue].filter((other) => exclusive || other.exclusive)
    const holder = {
      exclusive,
      done: Promise.allSettled(earlier.map(({ done }) => done)).then(work),
    }
    this.#queues.set(id, queue.add(holder))
    try {
      return await holder.done
    } finally {
      queue.delete(holder)
      if (queue.size === 0) this.#queues.delete(id)
    }
  }
}

const byStore = new WeakMap<Store, KeyLocks>()

/** All wrappers of one store share its locks, as one with old keys and one with new must. */
export function locksOf(inner: Store): KeyLocks {
  const locks = byStore.get(inner) ?? new KeyLocks()
  byStore.set(inner, locks)
  return locks
}
