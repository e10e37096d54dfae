import AwsS3 from '@uppy/aws-s3'
import Uppy from '@uppy/core'
import Dashboard from '@uppy/dashboard'

/** The reason in an error document, which Uppy does not show by itself. */
function explain(xml: string): string {
  const reasons = new DOMParser().parseFromString(xml, 'text/xml').querySelectorAll('Message, Hint')
  // Some of S3's messages have no full stop.
  return [...reasons].map(({ textContent }) => textContent.replace(/[^.!?]$/, '$&.')).join(' ')
}

const uppy = new Uppy({ autoProceed: true }).use(Dashboard, {
  target: '#dashboard',
  inline: true,
  note: 'Pictures other than SVG, of up to 10 MB. The server refuses anything else.',
  showLinkToFileUploadResult: true,
})

uppy.use(AwsS3, {
  // A form takes a file in one piece.
  shouldUseMultipart: false,
  // The server picks the real key. This one tells signRequest which file is meant.
  generateObjectKey: (file) => file.id,
  async signRequest({ key }) {
    const { name, size, type } = uppy.getFile(key)
    const response = await fetch('/pictures/form', {
      method: 'POST',
      headers: { 'Content-Type': 'application/json' },
      body: JSON.stringify({ name, size, type }),
    })
    if (!response.ok) throw new Error(explain(await response.text()))
    return response.json()
  },
})

uppy.on('upload-error', (file, error) => {
  const reason = 'body' in error ? explain(String(error.body)) : error.message
  if (reason) uppy.info(reason, 'error', 10_000)
})
