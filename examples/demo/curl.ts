/**
 * In single quotes, the shell leaves `${filename}` for the server to expand.
 * @param {string} text
 */
const quote = (text) => `'${text.replaceAll("'", `'\\''`)}'`

/**
 * A command that posts a form. Its file comes from a pipe, so it works in any folder.
 * @param {import('express-s3-post').Form} form
 */
export function curlCommand({ url, fields }) {
  return [
    `echo 'Hello from curl' | curl -i ${quote(url)}`,
    // --form would give a meaning to "@", "<" and ";" in a value.
    ...Object.entries(fields).map(([name, value]) => `--form-string ${quote(`${name}=${value}`)}`),
    `--form 'file=@-;filename=hello.txt'`,
  ].join(' \\\n  ')
}
