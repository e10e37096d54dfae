import { AwsS3, Dashboard, Uppy } from 'uppy'

const uppy = new Uppy({ autoProceed: true })
  .use(Dashboard, {
    target: '#dashboard',
    inline: true,
    note: 'Pictures of up to 10 MB. The server refuses anything else.',
    showLinkToFileUploadResult: true,
  })
  // Uppy 6 posts forms only in Companion mode, and only when it sends a file in one piece.
  .use(AwsS3, { companionEndpoint: location.origin, shouldUseMultipart: false })

// Uppy does not read the error document, which says why.
uppy.on('upload-error', (file, error) => {
  if (!('request' in error && error.request instanceof XMLHttpRequest)) return
  const reasons = error.request.responseXML?.querySelectorAll('Message, Hint') ?? []
  const text = [...reasons].map((element) => element.textContent).join(' ')
  if (text) uppy.info(text, 'error', 10_000)
})
