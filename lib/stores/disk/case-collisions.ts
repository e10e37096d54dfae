import { readdir } from 'node:fs/promises'
import { sep } from 'node:path'
import { exists, ifPresent, writeSmallFile } from './files.js'
import { statsAt } from './object-file.js'

/** Ends the name of the file that `ignoresCase` tries the volume with. */
export const PROBE = 'probe-\u00e9'

/** Makes the file `path`, and asks for it in another letter case and in another Unicode form. */
export async function ignoresCase(path: string): Promise<boolean> {
  await writeSmallFile(path, '')
  const asked = (name: string): Promise<boolean> => {
    const at = path.lastIndexOf(PROBE)
    return exists(path.slice(0, at) + name + path.slice(at + PROBE.length))
  }
  return (await asked('PROBE-\u00e9')) || asked('probe-e\u0301')
}

/** Whether the volume takes one of these nested names for an entry that is spelled otherwise. */
export async function isSpelledOtherwise(root: string, names: readonly string[]): Promise<boolean> {
  let folder = root
  for (const name of names) {
    const path = folder + sep + name
    let entry = await identityAt(path)
    while (entry && !(await ifPresent(readdir(folder)))?.includes(name)) {
      // A name is also missing from the list when it was deleted in the meantime.
      const before = entry
      entry = await identityAt(path)
      if (entry === before) return true
    }
    if (!entry) return false
    folder = path
  }
  return false
}

async function identityAt(path: string): Promise<string | undefined> {
  const stats = await statsAt(path)
  return stats && `${stats.ino}-${stats.birthtimeNs}`
}
