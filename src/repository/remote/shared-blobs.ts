import { LRUCache } from 'lru-cache';
import { downloadOf, type Origin } from '../../cache/entry.js';
import { TRUST_WINDOW } from '../../store/memory-tier.js';
import { isRefusal } from '../../upstream/upstream.js';
import type { Resource } from '../resource.js';
import type { RemoteContext } from './context.js';
import { addressOf } from './fetcher.js';

const MAX_RECENT_PROOFS = 1_000;

/**
 * A blob is cached once for all images. Where rules tell images apart, the name of one that is allowed must not
 * open the blobs of one that is not. So the upstream is asked, once, whether the blob is at this path.
 */
export class SharedBlobs {
  /** Spares a hot blob's requests a second trip through the cache. */
  readonly #proven = new LRUCache<string, true>({ max: MAX_RECENT_PROOFS, ttl: TRUST_WINDOW });

  constructor(private readonly context: RemoteContext) {}

  async belongsToPath(blob: Resource): Promise<boolean> {
    const address = addressOf(blob);
    if (this.#proven.get(address)) return true;
    const { cache, entries } = this.context;
    const proof = await cache.get(
      entries.entryOf({ ...blob, isBlob: false, digest: undefined, maxSize: 0 }, this.#originOf(blob)),
    );
    if (!proof) return false;
    proof.content.close();
    this.#proven.set(address, true);
    return true;
  }

  #originOf(blob: Resource): Origin {
    const { fetcher } = this.context;
    return {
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
  }
}
