// For the examples' pages, whose routes keep parts of the default size on disk.
import { filesIn } from '../support/endpoint.ts'

/** A size that makes three parts. */
export const LARGE = 17_000_000

export const storedIn = (directory) => filesIn(directory).filter((path) => !/(^|\/)\./.test(path))

export const partsIn = (directory) =>
  filesIn(directory).filter((path) => /^\w+\/\.s3-post-parts\/.*\/\d+$/.test(path))

/**
 * Lets the first part of the upload that `start` begins arrive, and reloads the page.
 * Gives a function that lists the parts sent since.
 */
export async function reloadAfterFirstPart(page, start) {
  // The client asks a second time once the first part is there. That request is left waiting.
  let asked = 0
  let onArrival
  const arrived = new Promise((resolve) => (onArrival = resolve))
  await page.route('**/parts', (route) => (++asked === 2 ? onArrival() : route.continue()))
  await start()
  await arrived
  await page.reload()

  const sent = []
  page.on('request', (request) => sent.push(/x-upload-part=(\d+)/.exec(request.url())?.[1]))
  return () => sent.filter(Boolean).map(Number).sort()
}
