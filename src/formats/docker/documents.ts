import type { Source } from '../../common/content.js';
import type { Digest } from '../../common/digest.js';
import { Tasks } from '../../common/documents/tasks.js';
import { hasCode } from '../../common/errors.js';

/** Reads manifests and lists without holding up other requests. */
export const documents = new Tasks<typeof import('./document-tasks.js')>(
  new URL('./document-tasks.js', import.meta.url),
);

/** The blobs that a cached manifest names. One that is too large to read names none. */
export function blobsOf(manifest: Source): Promise<Digest[]> {
  return documents.run('blobsIn', [manifest], undefined).catch((error: unknown) => {
    if (hasCode(error, 'TOO_LARGE')) return [];
    throw error;
  });
}
