import type { Artifact } from '../../../common/content.js';
import type { Inflow } from '../../../common/inflow.js';
import type { Digest } from '../../../common/digest.js';
import type { Item, Shelf } from '../../../repository/local/shelf.js';
import { at, type Image } from './layout.js';
import { pin, pinOffered } from './pins.js';

const IMMUTABLE = { isImmutable: true };

/** A blob is stored once for the repository. An image reaches it only through a link of its own. */
export async function getBlob(shelf: Shelf, image: Image, digest: Digest): Promise<Artifact | undefined> {
  if (!(await shelf.stat(at.link(image, digest), IMMUTABLE))) return undefined;
  const artifact = await shelf.get(at.blob(digest), IMMUTABLE);
  if (artifact) artifact.maxAge = Infinity;
  return artifact;
}

export async function statBlob(shelf: Shelf, image: Image, digest: Digest): Promise<Item | undefined> {
  const [link, blob] = await Promise.all([shelf.stat(at.link(image, digest)), shelf.stat(at.blob(digest))]);
  return link && blob;
}

/** For HEAD. */
export async function offerBlob(shelf: Shelf, image: Image, digest: Digest): Promise<Artifact | undefined> {
  if (!(await shelf.stat(at.link(image, digest)))) return undefined;
  await pinOffered(shelf, digest);
  return (await statBlob(shelf, image, digest)) && getBlob(shelf, image, digest);
}

/** Writes even over a blob that is there, which is how a damaged one gets mended. */
export function putBlob(shelf: Shelf, image: Image, digest: Digest, inflow: Inflow): Promise<void> {
  return shelf.receive(inflow, { digest }, async (received) => {
    await pin(shelf, [digest]);
    await shelf.put(at.blob(digest), received, { attributes: { image: image.join('/') } });
    await shelf.put(at.link(image, digest), Buffer.alloc(0));
  });
}

/** Gives `image` a blob that `from` has. False if it has none. */
export async function linkBlob(shelf: Shelf, image: Image, digest: Digest, from: Image): Promise<boolean> {
  if (!(await statBlob(shelf, from, digest))) return false;
  await pin(shelf, [digest]);
  if (!(await shelf.stat(at.blob(digest)))) return false;
  await shelf.put(at.link(image, digest), Buffer.alloc(0));
  return true;
}

/** The image that last uploaded a blob, as the source of a mount that names none. */
export async function uploaderOf(shelf: Shelf, digest: Digest): Promise<Image | undefined> {
  return (await shelf.stat(at.blob(digest)))?.attributes.image?.split('/');
}

/** The bytes stay for other images, until garbage collection finds that none links them. */
export function unlinkBlob(shelf: Shelf, image: Image, digest: Digest): Promise<boolean> {
  return shelf.delete(at.link(image, digest));
}
