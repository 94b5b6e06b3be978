import { TIMED_OUT } from '../common/async.js';
import { type Content, withFallback } from '../common/content.js';
import type { Digest } from '../common/digest.js';
import { hasCode, ignore, LarderError, messageOf } from '../common/errors.js';
import { Smallest } from '../common/smallest.js';
import { segmentsOf } from '../store/keys.js';
import {
  type Attributes,
  DamagedError,
  type ListEntry,
  type ObjectInfo,
  type StoredObject,
} from '../store/store.js';
import type { CacheEntry } from './entry.js';
import type { Fill, FillServices, Outcome, Verified } from './fill.js';
import type { Fills } from './fills.js';
import { awaitReplacement } from './patience.js';

const MAX_FOLDERS = 64;

export interface Cached {
  content: Content;
  size: number | undefined;
  digest: Digest | undefined;
  attributes: Attributes;
  /** `shared` is a download that another request began. */
  from: 'store' | 'stale' | 'download' | 'shared';
}

type Answer = Cached | undefined;

/** Serves what is stored and fresh, else revalidates or fills, and serves stale while the upstream fails. */
export class Cache {
  constructor(
    private readonly services: FillServices,
    private readonly fills: Fills,
  ) {}

  /** `instead` is asked before a download would begin, and may answer in its place. */
  async get(entry: CacheEntry, instead?: () => Promise<Answer | 'download'>): Promise<Answer> {
    const { freshness, evictor } = this.services;
    const stored = await this.#open(entry);
    if (stored) {
      evictor.noteUse(entry.key);
      const isFresh =
        freshness.isSurelyFresh(entry, stored.info) || (await freshness.isFresh(entry, stored.info));
      if (isFresh) return this.#serve(entry, stored, 'store');
      if (entry.staleOnError && entry.health.isCoolingDown) return this.#serve(entry, stored, 'stale');
      return this.#revalidate(entry, stored);
    }
    if (await freshness.isKnownMissing(entry)) return undefined;
    if (instead && !this.fills.has(entry)) {
      const answer = await instead();
      if (answer === undefined) await freshness.rememberMissing(entry);
      if (answer !== 'download') return answer;
    }
    return this.#fetch(entry, false);
  }

  /** What was last served under `key`, fresh or not. A store that fails counts as empty. */
  async peek(key: string): Promise<StoredObject | undefined> {
    await this.fills.pendingCommit(key);
    return this.services.store.open(key).catch(ignore);
  }

  async stat(key: string): Promise<ObjectInfo | undefined> {
    await this.fills.pendingCommit(key);
    return this.services.store.stat(key).catch(ignore);
  }

  /** The names of the first few folders in `folder`. */
  async foldersIn(folder: string): Promise<string[]> {
    const names: string[] = [];
    try {
      for await (const { key } of this.services.store.list(folder, { shallow: true })) {
        if (key.endsWith('/') && names.push(...segmentsOf(key.slice(folder.length, -1))) === MAX_FOLDERS)
          break;
      }
    } catch {
      // As for `peek`.
    }
    return names;
  }

  /** The keys of what was last stored directly in `folder`, newest first. As for `peek`, a store that fails has none. */
  async newestIn(folder: string, limit: number): Promise<string[]> {
    const newest = new Smallest<ListEntry>(limit, (a, b) => b.modifiedAt - a.modifiedAt);
    try {
      for await (const entry of this.services.store.list(folder, { shallow: true, anyOrder: true }))
        if (!entry.key.endsWith('/')) newest.add(entry);
    } catch {
      // What was listed so far will do.
    }
    return newest.sorted().map(({ key }) => key);
  }

  /** Makes the next request revalidate. The copy stays, for an outage. */
  async expire(key: string): Promise<void> {
    const info = await this.stat(key);
    if (info) await this.services.freshness.expire(key, info);
  }

  async #revalidate(entry: CacheEntry, stale: StoredObject): Promise<Answer> {
    const { fill, reader, isShared } = this.fills.join(entry, false);
    let inUse: Content | undefined;
    const keep = (from: 'store' | 'stale'): Cached => {
      inUse = stale.content;
      return this.#serve(entry, stale, from);
    };
    try {
      const progress = await awaitReplacement(fill, entry);
      if (progress === TIMED_OUT) {
        entry.health.isSlow();
        return keep('stale');
      }
      const { outcome, verified } = progress;
      if (outcome.kind === 'absent') return undefined;
      const revision = outcome.kind === 'current' ? outcome.revision : verified?.sameAs;
      if (revision === stale.info.revision) return keep('store');
      if (outcome.kind === 'download') {
        inUse = reader;
        return fromFill(fill, reader, outcome, verified, isShared);
      }
      const current = await this.#open(entry, true);
      return current ? this.#serve(entry, current, 'store') : keep('stale');
    } catch (error) {
      if (!entry.staleOnError) throw error;
      return keep('stale');
    } finally {
      for (const content of [reader, stale.content]) if (content !== inUse) content.close();
    }
  }

  async #fetch(entry: CacheEntry, isForced: boolean): Promise<Answer> {
    const { fill, reader, isShared } = this.fills.join(entry, isForced);
    // One image's verdict on a layer says nothing about another's, so this request then asks for itself.
    const isOwnVerdict = fill.entry.address === entry.address;
    try {
      const outcome = await fill.outcome;
      if (outcome.kind === 'download') {
        const verified = entry.maxSize === undefined ? undefined : await fill.settled;
        return fromFill(fill, reader, outcome, verified, isShared);
      }
      reader.close();
      if (outcome.kind === 'absent' && isOwnVerdict) return undefined;
    } catch (error) {
      reader.close();
      if (isOwnVerdict || !hasCode(error, 'UPSTREAM_DENIED')) throw error;
    }
    const current = await this.#open(entry, true);
    return current ? this.#serve(entry, current, 'store') : this.#fetch(entry, true);
  }

  async #open(entry: CacheEntry, latest = false): Promise<StoredObject | undefined> {
    try {
      const stored = await this.services.store.open(entry.key, { latest });
      if (!stored || (entry.digest ?? stored.info.digest) === stored.info.digest) return stored;
      stored.content.close();
    } catch (error) {
      if (hasCode(error, 'BUSY')) throw error;
      await this.#reportUnreadable(entry, error);
    }
    return undefined;
  }

  #serve(entry: CacheEntry, { info, content }: StoredObject, from: 'store' | 'stale'): Cached {
    const { size, digest, attributes } = info;
    if (content.bytes) return { content, size, digest, attributes, from };
    const resumable = withFallback(content, size, (error, bytesSent) =>
      this.#replace(entry, info, error, bytesSent),
    );
    return { content: this.services.evictor.protect(entry.key, resumable), size, digest, attributes, from };
  }

  /** When the store fails in the middle of a response, the rest comes from the upstream. */
  async #replace(entry: CacheEntry, info: ObjectInfo, error: unknown, bytesSent: number): Promise<Content> {
    if (!hasCode(error, 'CONTENT_DAMAGED', 'STORE_UNAVAILABLE')) throw error;
    await this.#reportUnreadable(entry, error);
    if (bytesSent > 0 && error instanceof DamagedError && !error.sentBytesAreGood) throw error;
    // The digest makes sure that both parts are of the same file.
    const again = await this.#fetch({ ...entry, digest: info.digest }, true);
    if (!again)
      throw new LarderError('UPSTREAM_FAILED', 'The stored copy is unreadable, and the upstream has none');
    // The response has promised `info.size` bytes, so that is where it must wait for the digest.
    const whole = { start: 0, end: info.size };
    return {
      pipe: (sink, range) => again.content.pipe(sink, range ?? whole),
      close: () => again.content.close(),
    };
  }

  async #reportUnreadable(entry: CacheEntry, error: unknown): Promise<void> {
    const { store, log } = this.services;
    if (!hasCode(error, 'CONTENT_DAMAGED')) {
      log.debug({ key: entry.key, cause: messageOf(error) }, 'could not read from the store');
      return;
    }
    entry.stats.damagedObjects++;
    log.error({ key: entry.key, cause: error.message }, 'dropping a damaged cached object');
    await store.delete(entry.key).catch(ignore);
  }
}

function fromFill(
  fill: Fill,
  content: Content,
  { size, attributes }: Outcome & { kind: 'download' },
  verified: Verified | undefined,
  isShared: boolean,
): Cached {
  const from = !isShared ? 'download' : fill.isDownloaded ? 'store' : 'shared';
  return {
    content,
    size: verified?.size ?? size,
    digest: verified?.digest ?? fill.entry.digest,
    attributes,
    from,
  };
}
