/** Requests that change a package which is already published: tags, deprecations and removals. */
import { hasCode } from '../../common/errors.js';
import { jsonReply, readBody, type Reply } from '../../common/exchange.js';
import type { Shelf } from '../../repository/local/shelf.js';
import type { Change } from './changes.js';
import { versionOfTarball } from './names.js';
import type { Call } from './read.js';
import { hostedVersions, MAX_RECORD_SIZE, removeUnread, updateRecord } from './record.js';

const MAX_TAG_BODY_SIZE = 1024;

export async function change(
  { name }: Call,
  shelf: Shelf,
  wanted: Change,
  document?: Buffer,
): Promise<Reply> {
  await updateRecord(shelf, name, wanted, document);
  return jsonReply({ ok: true, id: name.full });
}

export async function setTag(call: Call, shelf: Shelf, tag: string): Promise<Reply> {
  const body = await readBody(call.request, MAX_TAG_BODY_SIZE, 'The version');
  const version = body
    .toString()
    .trim()
    .replace(/^"(.*)"$/, '$1');
  return change(call, shelf, { kind: 'set-tag', tag, version });
}

export function unpublishAll(call: Call, shelf: Shelf, revision: string): Promise<Reply> {
  return change(call, shelf, { kind: 'unpublish', revision }).catch(async (error: unknown) => {
    if (!hasCode(error, 'CONTENT_DAMAGED')) throw error;
    await removeUnread(shelf, call.name);
    return jsonReply({ ok: true, id: call.name.full });
  });
}

/** npm sends the packument back without the versions that are to go. */
export async function unpublishMissing(call: Call, shelf: Shelf, revision: string): Promise<Reply> {
  const packument = await readBody(call.request, MAX_RECORD_SIZE, 'The packument');
  return change(call, shelf, { kind: 'unpublish-missing', revision }, packument);
}

/** npm follows up with this, by when the version has gone. */
export async function unpublishTarball(call: Call, shelf: Shelf, fileName: string): Promise<Reply> {
  const version = versionOfTarball(call.name, fileName) ?? '';
  if (!(await hostedVersions(shelf, call.name)).has(version)) return jsonReply({ ok: true });
  return change(call, shelf, { kind: 'unpublish', version });
}
