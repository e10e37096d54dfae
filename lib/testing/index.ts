export { postFile, type PostFileOptions } from './post-file.js'
export { postForm, type PostFormOptions } from './post-form.js'
export { readError, type ErrorDocument } from './read-error.js'
