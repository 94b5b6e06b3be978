import type { Cached } from '../../cache/cache.js';
import { type FetchOptions, type Origin, UNCHANGED } from '../../cache/entry.js';
import { hasCode } from '../../common/errors.js';
import type { Location, Resource } from '../resource.js';
import type { RemoteContext } from './context.js';

/** Reads a file from wherever its index puts it, which may be another host. A cached file needs no index. */
export function readLocated(
  { cache, entries, fetcher }: RemoteContext,
  resource: Resource,
  locate: (index: 'cached' | 'current') => Promise<Location | undefined>,
): Promise<Cached | undefined> {
  async function fetchFrom(
    location: Location | undefined,
    options: FetchOptions,
  ): ReturnType<Origin['fetch']> {
    if (location?.url === undefined && resource.upstreamPath === undefined) return undefined;
    const fetched = await fetcher.download({ ...resource, url: location?.url }, options);
    if (fetched === undefined || fetched === UNCHANGED) return fetched;
    return { ...fetched, attributes: { ...fetched.attributes, listedDigest: location?.digest } };
  }

  const origin: Origin = {
    async fetch(options) {
      const known = await locate('cached');
      const guessed = await fetchFrom(known, options).catch((error: unknown) => {
        if (known || !hasCode(error, 'UPSTREAM_DENIED')) throw error;
      });
      if (guessed) return guessed;
      const current = await locate('current');
      return current && (!known || current.url !== known.url) ? fetchFrom(current, options) : undefined;
    },
  };
  return cache.get(entries.entryOf(resource, origin));
}
