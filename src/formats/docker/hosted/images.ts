import { type Algorithm, parseDigest } from '../../../common/digest.js';
import { jsonBytes } from '../../../common/json.js';
import type { Shelf } from '../../../repository/local/shelf.js';
import { at, type Image, IMAGE_MARKER, imageIn } from './layout.js';

const ALGORITHMS: Algorithm[] = ['sha256', 'sha512'];

/** An image exists while it has a manifest. A marker says so in one read. */
export async function holdsImage(shelf: Shelf, image: Image): Promise<boolean> {
  return (await shelf.stat(at.image(image))) !== undefined;
}

/** Called after a manifest has been written. */
export async function markImage(shelf: Shelf, image: Image): Promise<void> {
  if (await holdsImage(shelf, image)) return;
  await shelf.put(
    at.image(image),
    jsonBytes({ name: image.join('/'), created_at: new Date().toISOString() }),
  );
}

/** Called after a manifest has been deleted. */
export async function unmarkIfEmpty(shelf: Shelf, image: Image): Promise<void> {
  if (await hasManifest(shelf, image)) return;
  await shelf.delete(at.image(image));
  // A push may have found the marker just before it went.
  if (await hasManifest(shelf, image)) await markImage(shelf, image);
}

export async function* imagesOn(shelf: Shelf): AsyncGenerator<Image> {
  for await (const { path } of shelf.list(['repositories'], { anyOrder: true })) {
    if (path.at(-1) === IMAGE_MARKER) yield imageIn(path.slice(1, -1));
  }
}

async function hasManifest(shelf: Shelf, image: Image): Promise<boolean> {
  for (const algorithm of ALGORITHMS) {
    for await (const hex of shelf.names([...at.section('manifests', image), algorithm])) {
      if (parseDigest(`${algorithm}:${hex}`)) return true;
    }
  }
  return false;
}
