// Express behind the middlewares that FRONT names.
import { createServer } from 'node:http'
import compression from 'compression'
import express from 'express'
import session from 'express-session'
import helmet from 'helmet'
import { listen, mountOnExpress } from './features.ts'

const middlewares = {
  helmet: helmet(),
  compression: compression({ threshold: 0, filter: () => true }),
  session: session({ secret: 'test', resave: false, saveUninitialized: false }),
  counter(req, res, next) {
    res.locals.bytes = 0
    req.on('data', (chunk) => (res.locals.bytes += chunk.length))
    next()
  },
}
const front = process.env.FRONT.split(',').map((name) => middlewares[name])

listen(createServer(mountOnExpress(express().use(front))))
