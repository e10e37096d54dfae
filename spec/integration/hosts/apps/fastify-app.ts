import fastifyExpress from '@fastify/express'
import fastify from 'fastify'
import { mountOn } from './features.ts'

export const app = fastify()
await app.register(fastifyExpress)
await mountOn(app).ready()
