import { createServer } from 'node:http'
import express from 'express'
import { listen, mountOnExpress } from './features.ts'

listen(createServer(mountOnExpress(express())))
