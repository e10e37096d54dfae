/// <reference types="node" preserve="true" />

export { uploadRoute } from './route/upload-route.js'
export type { UploadRouteOptions } from './route/options.js'
export type { UploadRoute } from './route/types.js'

export { s3Post, type S3PostOptions } from './middleware/s3-post.js'
export { readForm, type ReadFormOptions } from './middleware/read-form.js'
export { verifySignature, type VerifySignatureOptions } from './middleware/verify-signature.js'
export { decodePolicy } from './middleware/decode-policy.js'
export {
  enforceConditions,
  type EnforceConditionsOptions,
} from './middleware/enforce-conditions.js'
export { storeFile } from './middleware/store-file.js'
export { commitFile } from './middleware/commit-file.js'
export { respondSuccess, type RespondSuccessOptions } from './middleware/respond-success.js'
export { respondError } from './middleware/respond-error.js'
export type { RespondErrorOptions } from './response/error-response.js'
export { serveObjects, type ServeObjectsOptions } from './serving/serve-objects.js'

export { policyStorage } from './engine/policy-storage.js'
export {
  multerStorage,
  type MulterStorage,
  type MulterStorageOptions,
} from './engine/multer-storage.js'
export type { StorageOptions } from './engine/options.js'
export { getUpload, type Upload } from './request/upload.js'
export { S3Error } from './protocol/errors.js'

export { createForm, type CreateFormOptions, type Form } from './forms/create-form.js'
export { createLink, type CreateLinkOptions } from './forms/create-link.js'
export { renderForm } from './forms/render-form.js'
export type { Condition, Policy } from './protocol/policy/policy.js'
export type { Credentials } from './protocol/signing/signature.js'

export { diskStore, type DiskStoreOptions } from './stores/disk/index.js'
export { memoryStore } from './stores/memory.js'
export type { StagedObject, Store } from './stores/store.js'
export type { ManagedStore } from './stores/managed-store.js'
export type { NewObject, ObjectInfo } from './protocol/object/object.js'

export { memoryLedger, type Ledger } from './ledgers/ledger.js'
