/** How a signed set is stored. For a large one this runs on another thread. */
import { type Digest, digestOf } from '../../common/digest.js';
import { jsonBytes } from '../../common/json.js';
import type { Attributes } from '../../store/store.js';
import type { Document } from './fetcher.js';

/** By suffix. The index's is empty. */
export type Members<Member = Document> = Partial<Record<string, Member>>;
export type DecodedMembers = Members<Document & { digest: Digest }>;
type StoredMembers = Record<string, { base64: string; attributes: Attributes }>;

/** `members` has one entry for each input. */
export function encode(inputs: Buffer[], members: { suffix: string; attributes: Attributes }[]): Buffer {
  const stored: StoredMembers = {};
  for (const [index, { suffix, attributes }] of members.entries())
    stored[suffix] = { base64: inputs[index]?.toString('base64') ?? '', attributes };
  return jsonBytes(stored);
}

export function decode([set = Buffer.alloc(0)]: Buffer[]): DecodedMembers {
  const members: DecodedMembers = {};
  for (const [suffix, { base64, attributes }] of Object.entries(
    JSON.parse(set.toString()) as StoredMembers,
  )) {
    const bytes = Buffer.from(base64, 'base64');
    members[suffix] = { bytes, attributes, digest: digestOf(bytes) };
  }
  return members;
}
