import { app } from './fastify-app.ts'
import { listen } from './features.ts'

listen(app.server)
