import type { IHasher } from 'hash-wasm';
import { LarderError } from '../../common/errors.js';
import { jsonReply, type Reply, type Request } from '../../common/exchange.js';
import { setWasmOptimiser } from '../../common/wasm-optimiser.js';
import type { Path, Shelf } from '../../repository/local/shelf.js';

export type Kind = 'objects' | 'layers' | 'metadata';

const MAX_LISTED_KEYS = 1_000_000;
const HASH = /^[0-9a-f]{64}$/i;

export function blobPath(kind: Kind, key: string): Path {
  return [kind, key];
}

async function createBlake3(): Promise<IHasher> {
  // It stays on, because V8 optimises a function only once that has become hot.
  setWasmOptimiser(true);
  return (await import('hash-wasm')).createBLAKE3();
}

export async function putBlob(request: Request, shelf: Shelf, kind: Kind, key: string): Promise<Reply> {
  const hasher = kind === 'objects' && HASH.test(key) ? await createBlake3() : undefined;
  return shelf.receive(request.body, { onChunk: (chunk) => void hasher?.update(chunk) }, async (received) => {
    const actual = hasher?.digest('hex');
    if (actual !== undefined && actual !== key.toLowerCase()) {
      throw new LarderError('DIGEST_MISMATCH', `The object's blake3 hash is ${actual}, not its key`, {
        details: { expected: key, actual },
      });
    }
    await shelf.put(blobPath(kind, key), received);
    return { status: 200, digest: received.digest };
  });
}

export async function listBlobs(
  shelf: Shelf,
  kind: Kind,
  isVisible: (key: string) => boolean,
): Promise<Reply> {
  const keys: string[] = [];
  for await (const key of shelf.names([kind])) {
    if (isVisible(key) && keys.push(key) > MAX_LISTED_KEYS) {
      throw new LarderError(
        'TOO_LARGE',
        `There are more than the ${MAX_LISTED_KEYS} keys that one list may hold`,
      );
    }
  }
  return jsonReply(keys);
}
