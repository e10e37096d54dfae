import { execFileSync, spawnSync } from 'node:child_process'

const isInstalled = (name) =>
  spawnSync('dpkg-query', ['-W', '-f=${Status}', name], { encoding: 'utf8' }).stdout ===
  'install ok installed'

const INSTALL = `
  apt-get -qq update &&
  apt-get -qq -o DPkg::Lock::Timeout=600 install --no-install-recommends "$@"`

/** Installs the Debian packages that are missing. Throws if it cannot. */
export function installSystemPackages(...names) {
  const missing = names.filter((name) => !isInstalled(name))
  if (missing.length === 0) return
  // Overlapping runs take turns, since `apt-get update` fails rather than wait for another.
  // Every user can lock this folder, and with --close no daemon that apt starts keeps the lock.
  const lock = ['--close', '/var/lib/apt']
  const sudo = process.getuid() === 0 ? [] : ['sudo']
  const install = ['env', 'DEBIAN_FRONTEND=noninteractive', 'sh', '-c', INSTALL, 'sh', ...missing]
  execFileSync('flock', [...lock, ...sudo, ...install], { stdio: 'inherit' })
}
