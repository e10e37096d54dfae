/* eslint-disable @typescript-eslint/ban-ts-comment -- only a doc comment survives into the .d.ts */
import type { IncomingMessage, ServerResponse } from 'node:http'

// TypeScript cannot infer a request type through Express's overloads, so Express's own is the
// default wherever its types are installed.

/** @ts-ignore An app may not have Express's types. */
type ExpressRequest = import('express').Request
/** @ts-ignore An app may not have Express's types. */
type ExpressResponse = import('express').Response

type IfInstalled<Type, Otherwise> = [unknown] extends [Type] ? Otherwise : Type

export type AppRequest = IfInstalled<ExpressRequest, IncomingMessage>
export type AppResponse = IfInstalled<ExpressResponse, ServerResponse>

export type Next = (error?: unknown) => void

/** Typed on `node:http`, so any router takes it. A factory's `Req` types only its callbacks. */
export type Middleware = (req: IncomingMessage, res: ServerResponse, next: Next) => void
