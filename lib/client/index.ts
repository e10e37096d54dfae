// The build joins this folder into one ES module, so that a page can load it as it is.
import { checkReadable, RETRIES, type Job } from './requests.js'
import { sendToRoute } from './route.js'
import { ANSWER_TIMEOUT } from './send.js'
import { formResult, sendWhole } from './single.js'
import type {
  Form,
  FormResult,
  FormSource,
  NativeFile,
  UploadOptions,
  UploadResult,
} from './types.js'
import { isStale, UploadError } from './upload-error.js'
import { cancellable, releaseSlot, takeSlot } from './waiting.js'

export { UploadError, type NativeFile, type UploadOptions, type UploadResult }

type ResultOf<Route> = Route extends { readonly '~types'?: { readonly result: infer Result } }
  ? Result
  : unknown

type FormOptions = Omit<UploadOptions, 'input' | 'resume'>

/** Uploads a file to an `uploadRoute`. Give the route's type to have `result` typed. */
export function upload<Route = unknown>(
  route: string | URL,
  file: Blob | NativeFile,
  options?: UploadOptions,
): Promise<UploadResult<ResultOf<Route>>>
/** Uploads a file with a signed form. A function is called again if its form has expired. */
export function upload(form: FormSource, file: Blob, options?: FormOptions): Promise<FormResult>
export function upload(
  form: FormSource,
  file: NativeFile,
  options?: FormOptions,
): Promise<Partial<FormResult>>
export async function upload(
  target: string | URL | FormSource,
  file: Blob | NativeFile,
  options: UploadOptions = {},
): Promise<FormResult> {
  const isRoute = typeof target === 'string' || target instanceof URL
  checkArguments(isRoute, file, options)
  const { name = 'blob' } = file as Partial<File>
  const job: Job = { ...options, file, name, route: isRoute ? absolute(target) : '' }

  await takeSlot(options.signal)
  try {
    await checkReadable(file)
    for (let attempt = 0; ; attempt++) {
      try {
        return await (isRoute ? sendToRoute(job) : sendWithForm(job, target))
      } catch (error) {
        if (!(error instanceof UploadError)) throw error
        const isExpired = error.reason === 'expired'
        // A route looks for a form's object before it says "expired", but may still be storing it.
        const doubtLasts = isRoute && isExpired ? ANSWER_TIMEOUT : Infinity
        // A 400 is about the file, so the unanswered attempt had it too.
        if (job.unclearAt && Date.now() - job.unclearAt < doubtLasts && error.status !== 400) {
          throw new UploadError(error.status, error.details, { mayBeStored: true })
        }
        const canReplace = (isRoute || typeof target === 'function') && isStale(error)
        // Parts have replaced their own expired forms already.
        const replacements = isExpired ? (job.parts ? 0 : RETRIES) : 1
        if (!canReplace || attempt >= replacements) throw error
      }
    }
  } finally {
    releaseSlot()
  }
}

function checkArguments(isRoute: boolean, file: unknown, options: UploadOptions): void {
  const { input, resume, credentials = 'same-origin', retryFor = 0 } = options
  // Not `instanceof`, which a file from another frame would fail.
  const { size, uri } = Object(file) as Partial<NativeFile>
  const rules = {
    '"file" must be a File or a Blob': uri ?? size !== undefined,
    '"input" needs a route': isRoute || input === undefined,
    '"resume" needs a route and a user': !resume || (isRoute && (resume.user as unknown) != null),
    '"credentials" must be same-origin or include': /^(same-origin|include)$/.test(credentials),
    '"retryFor" must be 0 or more': retryFor >= 0,
  }
  for (const [rule, holds] of Object.entries(rules)) {
    if (!holds) throw new TypeError(`upload: ${rule}`)
  }
}

async function sendWithForm(job: Job, source: FormSource): Promise<FormResult> {
  const { url, fields } = await cancellable(job.signal, () => getForm(source))
  const form = { url: absolute(url), fields }
  return formResult(job, form, await sendWhole(job, form))
}

async function getForm(source: FormSource): Promise<Form> {
  let cause
  try {
    const given: Partial<Form> = typeof source === 'function' ? await source() : source
    if (given.url !== undefined && given.fields) return given as Form
  } catch (error) {
    cause = error
  }
  throw cause instanceof UploadError ? cause : new UploadError(0, { Code: 'NoForm' }, { cause })
}

/** Makes a URL absolute as `fetch` would. React Native's `URL` cannot do that. */
const absolute = (url: string | URL) => new Request(url).url.replace(/#.*/, '')
