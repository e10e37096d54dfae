import { createServer } from 'node:http'
import connect from 'connect'
import { listen, mountOn } from './features.ts'

listen(createServer(mountOn(connect())))
