import type { Digest } from '../../common/digest.js';
import type { Target } from '../../repository/repository.js';
import { getBlob, offerBlob } from './hosted/blobs.js';
import { holdsImage } from './hosted/images.js';
import type { Image } from './hosted/layout.js';
import { getManifest, getTagged, offerManifest } from './hosted/manifests.js';
import { ImageResources } from './resources.js';

type Find = (resources: ImageResources) => ReturnType<Target['remote']>;

/** Lists are read from a shelf directly, so their targets have no `local`. */
export function targetOf(
  image: Image,
  find: Find,
  local: Target['local'] = () => Promise.resolve(undefined),
): Target {
  return {
    remote: (config) => find(new ImageResources(image, config)),
    local,
    isHeld: (shelf) => holdsImage(shelf, image),
  };
}

export function blobTarget(image: Image, digest: Digest, isHead = false): Target {
  return targetOf(
    image,
    (resources) => resources.blob(digest),
    (shelf) => (isHead ? offerBlob : getBlob)(shelf, image, digest),
  );
}

export function manifestTarget(image: Image, digest: Digest, isHead = false): Target {
  return targetOf(
    image,
    (resources) => resources.manifest(digest),
    (shelf) => (isHead ? offerManifest : getManifest)(shelf, image, digest),
  );
}

export function tagTarget(image: Image, tag: string): Target {
  return targetOf(
    image,
    (resources) => resources.tag(tag),
    (shelf) => getTagged(shelf, image, tag),
  );
}
