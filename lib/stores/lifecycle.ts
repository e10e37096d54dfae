import {
  aString,
  aText,
  checkOptions,
  required,
  rule,
  wholeNumber,
  type Rules,
} from '../options.js'
import { aBucketName } from '../protocol/object/names.js'
import type { ObjectInfo } from '../protocol/object/object.js'
import { encodeComponent } from '../protocol/urls.js'

/** Deletes the objects under a prefix some time after they were last written or moved. */
export interface LifecycleRule {
  readonly bucket: string
  /** The empty string covers the whole bucket. */
  readonly prefix: string
  /** In seconds from `lastModified`. */
  readonly expiresIn: number
  /** The rule's name in `x-amz-expiration`. */
  readonly id?: string
}

type Dated = Pick<ObjectInfo, 'bucket' | 'key' | 'lastModified'>

const A_CENTURY = 100 * 365 * 24 * 60 * 60

const ruleRules: Rules<LifecycleRule> = {
  bucket: required(aBucketName),
  prefix: required(aString),
  expiresIn: required(wholeNumber(1, A_CENTURY)),
  id: rule(aText.expects, (value) => aText.accepts(value) && String(value).isWellFormed()),
}

/** A store's `lifecycle` option. */
export class Lifecycle {
  /** The shortest first: as on S3, it wins where rules overlap. */
  readonly rules: readonly Required<LifecycleRule>[]

  constructor(owner: string, rules: readonly LifecycleRule[] = []) {
    this.rules = Array.from(rules, (given, index) => {
      checkOptions(`${owner}: lifecycle[${index}]`, given, ruleRules)
      return { ...given, id: given.id ?? `rule-${index + 1}` }
    }).sort((one, other) => one.expiresIn - other.expiresIn)
  }

  ruleFor(bucket: string, key: string): Required<LifecycleRule> | undefined {
    return this.rules.find((each) => each.bucket === bucket && key.startsWith(each.prefix))
  }

  isExpired(object: Dated): boolean {
    const found = this.ruleFor(object.bucket, object.key)
    return found !== undefined && expiryOf(object, found) <= Date.now()
  }

  /** The object with its `expiration`, if a rule covers it. That is never stored: rules change. */
  describe<Info extends Dated>(object: Info): Info & Pick<ObjectInfo, 'expiration'> {
    const found = this.ruleFor(object.bucket, object.key)
    if (!found) return object
    const date = new Date(expiryOf(object, found)).toUTCString()
    return {
      ...object,
      expiration: `expiry-date="${date}", rule-id="${encodeComponent(found.id)}"`,
    }
  }
}

function expiryOf({ lastModified }: Dated, { expiresIn }: LifecycleRule): number {
  return lastModified.getTime() + expiresIn * 1000
}
