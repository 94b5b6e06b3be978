import { ignore } from '../../common/errors.js';
import type { Reply } from '../../common/exchange.js';
import type { Shelf } from '../../repository/local/shelf.js';
import { type Call, unknown } from './call.js';
import type { Endpoint } from './endpoint.js';
import { unlinkBlob } from './hosted/blobs.js';
import { at } from './hosted/layout.js';
import { deleteManifest, readTag } from './hosted/manifests.js';

export async function remove(
  call: Call,
  shelf: Shelf,
  endpoint: Endpoint & { kind: 'blob' | 'manifest' | 'tag' },
): Promise<Reply> {
  const { image } = call;
  const digest =
    endpoint.kind === 'tag'
      ? (await readTag(shelf, image, endpoint.tag).catch(ignore))?.digest
      : endpoint.digest;
  if (endpoint.kind === 'tag') {
    if (!(await shelf.delete(at.tag(image, endpoint.tag))))
      throw unknown(call, 'MANIFEST_UNKNOWN', `hosted tag ${endpoint.tag} of`);
  } else if (endpoint.kind === 'manifest') {
    if (!(await deleteManifest(shelf, image, endpoint.digest)))
      throw unknown(call, 'MANIFEST_UNKNOWN', `hosted manifest ${endpoint.digest} in`);
  } else if (!(await unlinkBlob(shelf, image, endpoint.digest))) {
    throw unknown(call, 'BLOB_UNKNOWN', `hosted blob ${endpoint.digest} in`);
  }
  return { status: 202, digest };
}
