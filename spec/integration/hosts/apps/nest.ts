import 'reflect-metadata'
import { Module } from '@nestjs/common'
import { NestFactory } from '@nestjs/core'
import { listen, mountOn } from './features.ts'

class AppModule {}
Module({})(AppModule)

const app = await NestFactory.create(AppModule, { logger: ['error', 'warn'] })
await mountOn(app).init()
listen(app.getHttpServer())
