// Assumes: multer gives each error that it passes on a `storageErrors` list.
// Otherwise: a client that leaves in mid-file may be reported to `onError` as a fault.

export function passedThroughMulter(error: Error): boolean {
  return 'storageErrors' in error
}
