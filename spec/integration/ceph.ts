import { startServer } from './s3-servers.ts'
import { installSystemPackages } from './system-packages.ts'

/** Starts a throwaway Ceph on loopback, and installs it first if need be. */
export async function startCeph() {
  installSystemPackages('radosgw', 'ceph-mon', 'ceph-osd', 'curl')
  return startServer('s3-server')
}
