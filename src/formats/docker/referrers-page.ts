import type { Request } from '../../common/exchange.js';
import { MAX_MANIFEST_SIZE } from './media-types.js';

const MAX_REFERRERS = 1000;
/** A client reads the page as a manifest. The rest is for the index around the descriptors. */
const MAX_SIZE = MAX_MANIFEST_SIZE - 256;

export interface Referrer {
  digest: string;
  /** Its descriptor. */
  json: string;
}

export interface ReferrerSelection {
  last: string;
  /** Empty for any. */
  artifactTypes: string[];
}

export function referrerSelectionOf({ query }: Request): ReferrerSelection {
  // A media type has no spaces, so one in the query was a `+` that the client did not escape.
  const types = query.get('artifactType') ? query.getAll('artifactType') : [];
  return { last: query.get('last') ?? '', artifactTypes: types.map((type) => type.replaceAll(' ', '+')) };
}

/** Descriptors in the order of their digests, as many as fit one manifest, from any number in any order. */
export class ReferrersPage {
  #referrers: Referrer[] = [];
  #addedSize = 0;

  add(referrer: Referrer): void {
    this.#referrers.push(referrer);
    this.#addedSize += referrer.json.length;
    if (this.#referrers.length > 2 * MAX_REFERRERS || this.#addedSize > MAX_SIZE) this.candidates();
  }

  /** Those that fit, and the first that does not. */
  candidates(): Referrer[] {
    const sorted = this.#referrers
      .sort((a, b) => (a.digest < b.digest ? -1 : Number(a.digest > b.digest)))
      .filter(({ digest }, index, list) => digest !== list[index - 1]?.digest);
    this.#addedSize = 0;
    return (this.#referrers = sorted.slice(0, countFitting(sorted) + 1));
  }

  result(): { referrers: Referrer[]; hasMore: boolean } {
    const candidates = this.candidates();
    const count = countFitting(candidates);
    return { referrers: candidates.slice(0, count), hasMore: count < candidates.length };
  }
}

/** The first always does. */
function countFitting(sorted: Referrer[]): number {
  let size = 0;
  const end = sorted.findIndex(
    ({ json }, index) =>
      ((size += Buffer.byteLength(json) + 1) >= MAX_SIZE && index > 0) || index === MAX_REFERRERS,
  );
  return end < 0 ? sorted.length : end;
}
