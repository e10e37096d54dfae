import { onTestFinished } from 'vitest'

// A spec puts these between the store and the real file system:
//   vi.mock('node:fs', async (real) => (await import('../../support/disk-fs.ts')).mockFs(await real()))
// and the same for 'node:fs/promises' with `mockPromises`.

const TWO_PATHS = ['link', 'rename']
const BY_PATH = [
  'open',
  'unlink',
  'mkdir',
  'rmdir',
  'opendir',
  'readdir',
  'readFile',
  'stat',
  'lstat',
  'statfs',
]
const BY_DESCRIPTOR = ['close', 'read', 'write', 'writev', 'fsync', 'fdatasync']
const SYNCHRONOUS = ['fsyncSync', 'fdatasyncSync', 'futimesSync']

const descriptors = new Map()
const handles = new Map()
let layers = []

/**
 * Puts `layer(call, proceed)` around every call until the test ends, or until the function that
 * this gives is called. A call has `name`, `args` and `path`; for two paths, `path` is the new one.
 * `proceed` takes other arguments, if it is given any.
 */
export function intercept(layer) {
  layers = [...layers, layer]
  const remove = () => void (layers = layers.filter((other) => other !== layer))
  onTestFinished(remove)
  return remove
}

export const systemError = (code, { name, path }) =>
  Object.assign(new Error(`${code}: ${name} '${path}'`), { code, syscall: name, path })

/** Fails every call that `matches`. */
export const failWith = (code, matches) =>
  intercept((call, proceed) => {
    if (matches(call)) throw systemError(code, call)
    return proceed()
  })

/** Holds up the first call that `matches`. `reached` resolves when it has come. */
export function holdAt(matches) {
  let release, arrive
  const released = new Promise((resolve) => (release = resolve))
  const reached = new Promise((resolve) => (arrive = resolve))
  const remove = intercept((call, proceed) => {
    if (!matches(call)) return proceed()
    remove()
    arrive()
    return released.then(() => proceed())
  })
  return { reached, release }
}

/** Gives a list that grows by the path of each call that matches. */
export function pathsOf(matches) {
  const paths = []
  intercept((call, proceed) => (matches(call) && paths.push(call.path), proceed()))
  return paths
}

/**
 * Runs `work` up to its call number `step`, and stops there. Gives undefined if it ends sooner.
 * Otherwise `resume` lets it go on, and gives its result.
 */
export async function stopAt(step, work) {
  let count = 0
  let ended = false
  const { reached, release } = holdAt(
    ({ name }) => !ended && !name.endsWith('Sync') && count++ === step,
  )
  const result = work().finally(() => (ended = true))
  const stopped = await Promise.race([reached.then(() => true), result.then(() => false)])
  return stopped ? { resume: () => (release(), result) } : undefined
}

export const isWrite = ({ name }) => name.startsWith('write')
export const isSync = ({ name }) => /^f(data)?sync/.test(name)
export const isCommit = ({ name, path }) => TWO_PATHS.includes(name) && !path.includes('.s3-post')
export const inStaging = ({ path }) => /\.s3-post.staging./.test(path)
export const isRecord = ({ path }) => /\.s3-post.records.*\.json$/.test(path)

/** The paths below `directory` that are open. */
export const openIn = (directory) =>
  [...descriptors.values(), ...[...handles].filter(([{ fd }]) => fd >= 0).map(([, path]) => path)]
    .map(String)
    .filter((path) => path.startsWith(directory))

function dispatch(name, args, real) {
  const subject = args[TWO_PATHS.includes(name) ? 1 : 0]
  const path = String(typeof subject === 'number' ? descriptors.get(subject) : subject)
  const run = ([layer, ...rest], given) =>
    layer ? layer({ name, path, args: given }, (other = given) => run(rest, other)) : real(given)
  return run(layers, args)
}

/** As on Deno, `promisify` gives only the first result of these functions. */
export function mockFs(fs) {
  const mocked = { ...fs, promises: mockPromises(fs.promises) }
  for (const name of [...TWO_PATHS, ...BY_PATH, ...BY_DESCRIPTOR]) {
    const real = (args) =>
      new Promise((resolve, reject) => {
        if (name === 'close') descriptors.delete(args[0])
        fs[name](...args, (error, ...results) => {
          if (!error && name === 'open') descriptors.set(results[0], args[0])
          return error ? reject(error) : resolve(results)
        })
      })
    mocked[name] = (...args) => {
      const done = args.pop()
      ;(async () => dispatch(name, args, real))().then((results) => done(null, ...results), done)
    }
  }
  for (const name of SYNCHRONOUS) {
    mocked[name] = (...args) => dispatch(name, args, (given) => fs[name](...given))
  }
  mocked.closeSync = (fd) => (descriptors.delete(fd), fs.closeSync(fd))
  return mocked
}

export function mockPromises(promises) {
  const mocked = { ...promises }
  for (const name of [...TWO_PATHS, ...BY_PATH]) {
    mocked[name] = async (...args) => {
      const result = await dispatch(name, args, (given) => promises[name](...given))
      if (name === 'open') handles.set(result, args[0])
      return result
    }
  }
  return mocked
}
