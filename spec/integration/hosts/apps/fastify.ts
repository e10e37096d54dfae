import fastifyExpress from '@fastify/express'
import fastify from 'fastify'
import { listen, mountOn } from './features.ts'

const app = fastify()
await app.register(fastifyExpress)
await mountOn(app).ready()
listen(app.server)
