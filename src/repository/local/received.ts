import type { Content, Source } from '../../common/content.js';
import { type Inflow, limited } from '../../common/inflow.js';
import { type Algorithm, algorithmOf, type Digest, Digester } from '../../common/digest.js';
import { ignore, LarderError } from '../../common/errors.js';
import type { Spool } from '../../store/spool.js';

export interface ReceiveOptions {
  /** What the sender says that the bytes hash to. Other bytes are refused. */
  digest?: Digest | undefined;
  algorithm?: Algorithm;
  /** Below `server.max_artifact_size`. */
  maxSize?: number;
  /** Sees every chunk, for a format's own hashes. */
  onChunk?: (chunk: Buffer) => void;
}

/** An upload that has arrived whole and been hashed, but is not stored yet. */
export class Received {
  private constructor(
    readonly spool: Spool,
    readonly size: number,
    readonly digest: Digest,
  ) {}

  /** `takeRoom` is called with the size of each chunk before it is written. */
  static async into(
    spool: Spool,
    inflow: Inflow,
    limit: number,
    options: ReceiveOptions,
    takeRoom: (bytes: number) => Promise<void>,
  ): Promise<Received> {
    const body = limited(inflow, limit, 'The upload');
    const digester = new Digester(options.algorithm ?? algorithmOf(options.digest));
    await spool.open({ size: body.size });
    // Fails now, before the body is sent, if there can never be room for it.
    await spool.waitFor(0);
    await body.pipe(async (chunk) => {
      await takeRoom(chunk.length);
      digester.update(chunk);
      options.onChunk?.(chunk);
      return spool.write(chunk);
    });
    const digest = digester.current();
    if (options.digest !== undefined && digest !== options.digest) {
      throw new LarderError('DIGEST_MISMATCH', `The upload hashes to ${digest}, not to ${options.digest}`, {
        details: { expected: options.digest, actual: digest },
      });
    }
    await spool.finish(digest).catch(ignore);
    const { size } = await spool.whole;
    spool.expected = { size, digest };
    return new Received(spool, size, digest);
  }

  /** Reads it back, for a format that has to look inside. */
  open(): Content {
    return this.spool.attach();
  }

  /** The same for its first bytes, as many of `length` as there are. */
  head(length: number): Source {
    const content = this.open();
    const size = Math.min(length, this.size);
    return {
      size,
      content: { pipe: (sink) => content.pipe(sink, { start: 0, end: size }), close: () => content.close() },
    };
  }
}
