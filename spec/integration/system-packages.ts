import { execFileSync, spawnSync } from 'node:child_process'

const isInstalled = (name) =>
  spawnSync('dpkg-query', ['-W', '-f=${Status}', name], { encoding: 'utf8' }).stdout ===
  'install ok installed'

/** Installs the Debian packages that are missing. Throws if it cannot. */
export function installSystemPackages(...names) {
  const missing = names.filter((name) => !isInstalled(name))
  if (missing.length === 0) return
  const sudo = process.getuid() === 0 ? [] : ['sudo']
  const [command, ...apt] = [...sudo, 'env', 'DEBIAN_FRONTEND=noninteractive', 'apt-get', '-qq']
  execFileSync(command, [...apt, 'update'], { stdio: 'inherit' })
  execFileSync(command, [...apt, 'install', '--no-install-recommends', ...missing], {
    stdio: 'inherit',
  })
}
