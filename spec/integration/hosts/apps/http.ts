import { createServer } from 'node:http'
import { dispatch, listen } from './features.ts'

listen(createServer(dispatch))
