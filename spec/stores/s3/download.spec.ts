import { downloadTests } from '../../support/s3-downloads.ts'

downloadTests()
