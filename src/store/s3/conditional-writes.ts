import { ignore, LarderError } from '../../common/errors.js';
import { newRevision } from '../store.js';
import type { Bucket, Conditions } from './bucket.js';
import { statusOf } from './connection.js';

export const PROBE_PREFIX = '_probe-';

/** Some S3 clones take a conditional write and ignore its condition. That has to be known before one is relied on. */
export class ConditionalWrites {
  #verdict: Promise<boolean> | undefined;

  constructor(private readonly bucket: Bucket) {}

  async require(): Promise<void> {
    const areHonoured = await (this.#verdict ??= this.#probe()).catch((error: unknown) => {
      this.#verdict = undefined;
      throw error;
    });
    if (areHonoured) return;
    throw new LarderError(
      'STORE_UNSUITABLE',
      'This S3 store ignores conditional writes, so replicas could overwrite each other; if only one Larder uses it, set storage.s3.single_replica: true',
    );
  }

  async #probe(): Promise<boolean> {
    const { bucket } = this;
    const key = PROBE_PREFIX + newRevision();
    const statusOfWrite = (conditions: Conditions): Promise<number> =>
      bucket.putBytes(key, Buffer.from(newRevision()), undefined, conditions).then(
        () => 200,
        (error: unknown) => {
          const status = statusOf(error);
          if (status === 412 || status === 400 || status === 501) return status;
          throw error;
        },
      );
    try {
      return (
        (await statusOfWrite({ IfNoneMatch: '*' })) === 200 &&
        (await statusOfWrite({ IfNoneMatch: '*' })) === 412 &&
        (await statusOfWrite({ IfMatch: '0'.repeat(32) })) === 412 &&
        (await statusOfWrite({ IfMatch: (await bucket.head(key))?.etag })) === 200
      );
    } finally {
      await bucket.delete(key).catch(ignore);
    }
  }
}
