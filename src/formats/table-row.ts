import type { Digest } from '../common/digest.js';
import { parseTime } from '../common/quarantine.js';

/** What an index says of one file: its URL, which may be relative, its digest, and when it was published. */
export type TableRow = [url: string | null, digest: Digest | null, publishedAt: number | null];

export function tableRow(url: unknown, digest: Digest | undefined, published: unknown): TableRow {
  return [typeof url === 'string' ? url : null, digest ?? null, parseTime(published) ?? null];
}
