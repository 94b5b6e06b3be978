import { downloadOf, type Origin } from '../../cache/entry.js';
import { isRefusal } from '../../upstream/upstream.js';
import type { Resource } from '../resource.js';
import type { RemoteContext } from './context.js';

/**
 * A blob is cached once for all images. Where rules tell images apart, the name of one that is allowed must not
 * open the blobs of one that is not. So the upstream is asked, once, whether the blob is at this path.
 */
export async function belongsToPath(
  { cache, entries, fetcher }: RemoteContext,
  blob: Resource,
): Promise<boolean> {
  const origin: Origin = {
    async fetch({ signal }) {
      const found = await fetcher.head(blob, signal).catch(async (error: unknown) => {
        if (!isRefusal(error)) throw error;
        // A signed redirect is often valid for GET alone.
        const download = await fetcher.download(blob, { signal });
        if (typeof download === 'object') download.cancel();
        return download;
      });
      return found && downloadOf(Buffer.alloc(0), {});
    },
  };
  const proof = await cache.get(
    entries.entryOf({ ...blob, isBlob: false, digest: undefined, maxSize: 0 }, origin),
  );
  proof?.content.close();
  return proof !== undefined;
}
