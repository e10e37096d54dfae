import type { Request, RequestHandler } from 'express'

/** In milliseconds. The page's button says the same. */
const CUT_DURATION = 5000

/** A network that fails on request. A real app has no need of one. */
export function createLine(): Record<'carry' | 'cut', RequestHandler> {
  const underWay = new Set<Request>()
  let mendedAt = 0

  return {
    carry(req, res, next) {
      if (Date.now() < mendedAt) return void req.socket.destroy()
      underWay.add(req)
      res.on('close', () => underWay.delete(req))
      next()
    },
    cut(req, res) {
      mendedAt = Date.now() + CUT_DURATION
      for (const { socket } of underWay) socket.destroy()
      res.sendStatus(204)
    },
  }
}
