import { PassThrough } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';
import { collect, type Content, inflowOf } from '../common/content.js';
import { ignore, LarderError } from '../common/errors.js';

/** No honest archive makes us inflate more than this, or this many times its size, to reach its manifest. */
const MIN_INFLATE_LIMIT = 64 * 1024 * 1024;
const MAX_INFLATE_RATIO = 30;

/** The first file in a `.tar.gz` whose name `matches`. Closes the archive. */
export async function findInTarball(
  archive: Content,
  size: number,
  matches: (name: string) => boolean,
  maxSize: number,
): Promise<Buffer | undefined> {
  const { extract } = await import('tar-stream');
  const entries = extract();
  const input = new PassThrough();
  const limit = Math.max(MIN_INFLATE_LIMIT, size * MAX_INFLATE_RATIO);
  const inflating = pipeline(input, createGunzip(), async (chunks: AsyncIterable<Buffer>) => {
    let inflated = 0;
    for await (const chunk of chunks) {
      if ((inflated += chunk.length) > limit)
        throw new LarderError('TOO_LARGE', `The archive inflates to more than ${limit} bytes`);
      if (!entries.write(chunk) && !entries.destroyed) {
        await new Promise<void>((resolve) => entries.removeAllListeners('drain').once('drain', resolve));
      }
    }
    entries.end(undefined);
  });
  inflating.catch((error: unknown) => entries.destroy(error as Error));
  const write = (chunk: Buffer) =>
    new Promise<void>((resolve, reject) =>
      input.write(chunk, (error) => (error ? reject(error) : resolve())),
    );
  inflowOf(archive, size)
    .pipe(write)
    .then(
      () => input.end(),
      (error: unknown) => input.destroy(error as Error),
    );
  try {
    for await (const entry of entries) {
      if (entry.header.type === 'file' && matches(entry.header.name)) {
        const pipe = async (sink: (chunk: Buffer) => unknown): Promise<void> => {
          for await (const chunk of entry as AsyncIterable<Buffer>) sink(chunk);
        };
        return await collect({ size: entry.header.size, pipe }, maxSize, entry.header.name);
      }
      entry.on('error', ignore).resume();
    }
    return undefined;
  } catch (cause) {
    throw cause instanceof LarderError
      ? cause
      : new LarderError('INVALID_REQUEST', 'The upload is not a whole .tar.gz archive', { cause });
  } finally {
    input.destroy();
    archive.close();
  }
}
