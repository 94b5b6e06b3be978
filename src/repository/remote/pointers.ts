import type { Cached } from '../../cache/cache.js';
import { downloadOf, type Origin } from '../../cache/entry.js';
import { readAll } from '../../common/content.js';
import { algorithmOf, type Digest, digestOf, parseDigest } from '../../common/digest.js';
import { LarderError } from '../../common/errors.js';
import { isRefusal } from '../../upstream/upstream.js';
import type { Pointer, Resource } from '../resource.js';
import type { RemoteContext } from './context.js';

/**
 * Follows a name to its target. The stored pointer holds only a digest, and changes only once the new target
 * is at hand, so no digest is ever announced that cannot be delivered.
 */
export async function readPointer(
  context: RemoteContext,
  resource: Resource,
  pointer: Pointer,
): Promise<Cached | undefined> {
  const { cache, entries } = context;
  const entry = entries.entryOf(resource, originOf(context, resource, pointer));
  for (let isRetry = false; ; isRetry = true) {
    const stored = await cache.get(entry);
    if (!stored) return undefined;
    const digest = parseDigest((stored.content.bytes ?? (await readAll(stored.content))).toString());
    const target = digest && (await cache.get(entries.entryOf(pointer.target(digest))));
    if (target) {
      if (stored.from !== 'store' && (stored.from !== 'stale' || target.from === 'store'))
        target.from = stored.from;
      // The name's date, since it may move back to an older target.
      target.attributes = {
        contentType: target.attributes.contentType,
        modifiedAt: stored.attributes.modifiedAt,
      };
      return target;
    }
    if (isRetry)
      throw new LarderError('UPSTREAM_FAILED', 'The upstream names a digest that it does not have');
    // The target was evicted here and has gone upstream, so the name must have moved.
    await cache.expire(entry.key);
  }
}

function originOf(context: RemoteContext, resource: Resource, pointer: Pointer): Origin {
  return {
    async fetch({ signal }) {
      const digest = await resolve(context, resource, pointer, signal);
      return digest && downloadOf(Buffer.from(digest), { etag: 'pointer' });
    },
  };
}

/** Registries count GETs against a quota, but not HEADs. So a GET is spent only on a digest that is new to us. */
async function resolve(
  context: RemoteContext,
  resource: Resource,
  pointer: Pointer,
  signal: AbortSignal,
): Promise<Digest | undefined> {
  const { cache, entries, fetcher } = context;
  const head = await fetcher.head(resource, signal).catch((error: unknown) => {
    if (isRefusal(error) && error instanceof LarderError && error.code !== 'UPSTREAM_DENIED')
      return 'unsupported' as const;
    throw error;
  });
  if (!head) return undefined;
  const announced = head === 'unsupported' ? undefined : parseDigest(head.header(pointer.digestHeader));
  if (announced) {
    const target = await cache.get({ ...entries.entryOf(pointer.target(announced)), negativeTtl: 0 });
    if (target) {
      await readAll(target.content);
      return announced;
    }
  }
  const document = await fetcher.document({ ...resource, keepHeaders: [pointer.digestHeader] }, signal);
  if (!document) return undefined;
  const { keptHeaders = '{}', contentType } = document.attributes;
  const claimed = parseDigest(
    (JSON.parse(keptHeaders) as Record<string, string | undefined>)[pointer.digestHeader],
  );
  const digest = claimed ?? digestOf(document.bytes, algorithmOf(announced));
  const known: Origin = { fetch: () => Promise.resolve(downloadOf(document.bytes, { contentType })) };
  const target = await cache.get({ ...entries.entryOf(pointer.target(digest), known), negativeTtl: 0 });
  target?.content.close();
  return digest;
}
