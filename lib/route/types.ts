import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Next } from '../request/app-types.js'
import type { Upload } from '../request/upload.js'

/** The file that a client asks a form for. All but `id` is the client's word. */
export interface RequestedFile {
  /** The `upload.id` that the later hooks get. */
  readonly id: string
  /** Without folders or control characters, and at most 255 characters. It may be empty. */
  readonly name: string
  /** The most bytes that can arrive: the declared size, or else the route's limit. */
  readonly size: number
  /** The declared media type. Empty if the client does not know it. */
  readonly type: string
  /** Whatever else the client sent. */
  readonly input: unknown
}

/** What `authorizeUpload` decides about an upload that it allows. */
export interface Permission {
  /** The whole key. */
  readonly key?: string
  /** Goes before a random name and the file's extension. */
  readonly prefix?: string
  /** JSON for the later hooks. The client can read it, but not change it. */
  readonly context?: unknown
  /** Signed into this form, over the route's `fields`. */
  readonly fields?: Readonly<Record<string, string>>
  /** Lowers the route's limit, in bytes. */
  readonly maxFileSize?: number
}

/** An upload as a route's hooks see it. */
export interface RouteUpload<Context = unknown> extends Upload {
  /** The same for each repeat of one form or ticket. */
  readonly id: string
  readonly filename: string
  readonly context: Context
}

/** It has no `id` or `context` if its form's signature did not pass. */
export type RefusedUpload<Context> =
  RouteUpload<Context> | (Upload & { readonly id?: undefined; readonly context?: undefined })

type Falsy = false | 0 | '' | null | undefined

export type Decision = Permission | true | Falsy

/** An index signature, or `any`, names no member. */
type OtherMembers<Given> = Given extends object
  ? string extends keyof Given
    ? never
    : Exclude<keyof Given, keyof Permission>
  : never

/** Makes a member that no permission has, such as `error`, a compile error. */
export type OnlyKnownMembers<Given> = [OtherMembers<Given>] extends [never]
  ? unknown
  : { 'authorizeUpload gives an unknown member': OtherMembers<Given> }

/** The `context` that the hooks get, from all that `authorizeUpload` may give. */
export type ContextOf<Given> = Given extends Falsy
  ? never
  : 'context' extends keyof Given
    ? AfterJson<Given['context']>
    : undefined

// eslint-disable-next-line @typescript-eslint/no-invalid-void-type -- a hook with no `return`
type Dropped = undefined | void | symbol | ((...args: never[]) => unknown)

/** What a value is once it has been through JSON: a Date, for one, is a string. */
export type AfterJson<Value> = unknown extends Value
  ? Value
  : Value extends { toJSON(): infer Json }
    ? Json
    : Value extends string | number | boolean | null
      ? Value
      : Value extends Dropped
        ? undefined
        : Value extends bigint | ReadonlyMap<unknown, unknown> | ReadonlySet<unknown>
          ? never
          : MembersAfterJson<Value>

/** A list is spelled out, since a mapped one would make a recursive type infinitely deep. */
type MembersAfterJson<Value> = Value extends readonly (infer Item)[]
  ? number extends Value['length']
    ? AfterJson<Item>[]
    : { [Index in keyof Value]: AfterJson<Value[Index]> }
  : { [Name in keyof Value]: AfterJson<Value[Name]> }

export interface ResumableOptions {
  /** In bytes. Default 8 MiB. */
  readonly partSize?: number
  /** How long an upload may take, in seconds. Default: a day. */
  readonly expiresIn?: number
  /** Where the parts wait. Default: the route's bucket. */
  readonly bucket?: string
}

/** A middleware to mount with `use`. */
export interface UploadRoute<Result = unknown> {
  (req: IncomingMessage, res: ServerResponse, next?: Next): void
  /** Only a type, from which `upload<typeof route>()` learns its `result`. */
  readonly '~types'?: { readonly result: Result }
}
