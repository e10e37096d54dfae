import type { Form } from 'express-s3-post'

/** In single quotes, the shell leaves `${filename}` for the server to expand. */
const quote = (text: string) => `'${text.replaceAll("'", `'\\''`)}'`

/** A command that posts a form. Its file comes from a pipe, so it works in any folder. */
export function curlCommand({ url, fields }: Form): string {
  return [
    `echo 'Hello from curl' | curl -i ${quote(url)}`,
    // --form would give a meaning to "@", "<" and ";" in a value.
    ...Object.entries(fields).map(([name, value]) => `--form-string ${quote(`${name}=${value}`)}`),
    `--form 'file=@-;filename=hello.txt'`,
  ].join(' \\\n  ')
}
