import { createServer } from 'node:http'
import express from 'express4'
import { listen, mountOnExpress } from './features.ts'

listen(createServer(mountOnExpress(express())))
