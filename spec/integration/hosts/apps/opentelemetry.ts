import './tracing.ts'
import { createServer } from 'node:http'
import express from 'express'
import { listen, mountOnExpress } from './features.ts'

const app = express().use((req, res, next) =>
  next(next === req.next ? new Error('Express is not instrumented') : undefined),
)

listen(createServer(mountOnExpress(app)))
