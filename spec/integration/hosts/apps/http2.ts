import { createServer } from 'node:http2'
import { dispatch, listen } from './features.ts'

listen(createServer(dispatch))
