import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { memoryLedger } from '../../lib/index.ts'
import { endpoint, sign } from '../support/endpoint.ts'
import { spiedStore } from '../support/spies.ts'

describe('singleUse', () => {
  test('50 posts of one form store one object', async () => {
    const store = spiedStore()
    const app = await endpoint({ store, singleUse: memoryLedger() })
    const fields = sign()
    const answers = await Promise.all(Array.from({ length: 50 }, () => app.post(fields)))
    expect(answers.map(({ status }) => status).sort()).toEqual([204, ...Array(49).fill(403)])
    expect(store.calls).toEqual(['stage', 'commit'])
    expect((await app.post(sign())).status).toBe(204)
  })

  test('a failed upload does not use up its form, and a failed afterUpload does', async () => {
    const app = await endpoint({
      singleUse: memoryLedger(),
      afterUpload: () => Promise.reject(new Error('no')),
    })
    const fields = sign({ conditions: [['content-length-range', 1, 2]] })
    const statuses = []
    for (const content of ['', 'long', 'ok', 'ok'])
      statuses.push((await app.post(fields, content)).status)
    expect(statuses).toEqual([400, 400, 500, 403])
  })

  test('holds under a clock that is set back', async () => {
    const now = () => new Date(0)
    const app = await endpoint({ singleUse: memoryLedger(), now })
    const fields = sign({ now })
    expect([(await app.post(fields)).status, (await app.post(fields)).status]).toEqual([204, 403])
  })

  test('a replay that waits in a hook until the ledger has forgotten is refused', async () => {
    const now = () => new Date(0)
    const store = spiedStore()
    vi.useFakeTimers({ toFake: ['Date'] })
    onTestFinished(() => void vi.useRealTimers())
    function beforeUpload(upload, req) {
      if (req.headers['x-wait']) vi.setSystemTime(Date.now() + 1100)
    }
    const app = await endpoint({ store, now, singleUse: memoryLedger(), beforeUpload })
    const fields = sign({ now, expiresIn: 1 })
    await app.post(fields)
    expect((await app.post(fields, 'x', { headers: { 'x-wait': 1 } })).status).toBe(403)
    expect(store.calls).toEqual(['stage', 'commit'])
  })

  test('memoryLedger keeps live claims through its sweeps, and forgets expired ones', async () => {
    const ledger = memoryLedger()
    const later = new Date(Date.now() + 60_000)
    await ledger.claim('live', later)
    for (let id = 0; id < 3000; id++) await ledger.claim(`${id}`, new Date(0))
    expect([await ledger.claim('live', later), await ledger.claim('2999', later)]).toEqual([
      false,
      true,
    ])
  })
})
