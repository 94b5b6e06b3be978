import type { Cache } from '../../cache/cache.js';
import type { Entries } from './entries.js';
import type { Fetcher } from './fetcher.js';

/** What each way of reading from a remote works with. */
export interface RemoteContext {
  cache: Cache;
  entries: Entries;
  fetcher: Fetcher;
}
