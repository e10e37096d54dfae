import type { ObjectInfo } from '../protocol/object/object.js'

export function hasPublicAcl({ acl }: ObjectInfo): boolean {
  return acl === 'public-read' || acl === 'public-read-write'
}

/** Whether a stranger may read the object by its plain URL, where no `authorize` is set. */
export function isPublic(object: ObjectInfo): boolean {
  return hasPublicAcl(object) && object.encryption?.method !== 'customerKey'
}
