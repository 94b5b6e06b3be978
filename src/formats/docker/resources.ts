import type { Digest } from '../../common/digest.js';
import type { RemoteConfig, RepositoryConfig } from '../../config/types.js';
import type { Resource } from '../../repository/resource.js';
import { blobsOf } from './documents.js';
import { ACCEPT_MANIFESTS, MAX_MANIFEST_SIZE, OCI_INDEX } from './media-types.js';

const MAX_LIST_SIZE = 16 * 1024 * 1024;

/** Docker Hub's own images are under `library/`, which clients may leave out. */
export function imageIn(config: RepositoryConfig, image: readonly string[]): readonly string[] {
  return config.type === 'remote' && config.isDockerHub && image.length === 1 ? ['library', ...image] : image;
}

/** Describes the things of one image on one upstream registry. */
export class ImageResources {
  readonly #image: readonly string[];
  readonly #name: string;

  constructor(image: readonly string[], config: RemoteConfig) {
    this.#image = imageIn(config, image);
    this.#name = this.#image.join('/');
  }

  blob(digest: Digest): Resource {
    const resource = this.#resource('file', 'blobs', digest, 'application/octet-stream');
    resource.digest = digest;
    resource.isBlob = true;
    resource.namedIn = { folder: [...this.#image, 'manifests'], blobsOf };
    resource.isGzip = 'unless-json';
    return resource;
  }

  manifest(digest: Digest): Resource {
    const resource = this.#resource('file', 'manifests', digest, ACCEPT_MANIFESTS, MAX_MANIFEST_SIZE);
    resource.digest = digest;
    return resource;
  }

  tag(tag: string): Resource {
    const resource = this.#resource('index', 'manifests', tag, ACCEPT_MANIFESTS, MAX_MANIFEST_SIZE);
    resource.pointer = { digestHeader: 'docker-content-digest', target: (digest) => this.manifest(digest) };
    return resource;
  }

  tags(query: string): Resource {
    return {
      ...this.#resource('index', 'tags', 'list', 'application/json', MAX_LIST_SIZE),
      query,
      keepHeaders: ['link'],
    };
  }

  referrers(digest: Digest, query: string): Resource {
    const keepHeaders = ['link', 'oci-filters-applied'];
    return { ...this.#resource('index', 'referrers', digest, OCI_INDEX, MAX_LIST_SIZE), query, keepHeaders };
  }

  #resource(
    kind: Resource['kind'],
    section: string,
    reference: string,
    accept: string,
    maxSize?: number,
  ): Resource {
    const name = this.#name;
    // The name, the tag and the digest have been checked, and need no escaping.
    const whole = `${name}/${section}/${reference}`;
    return {
      path: [...this.#image, section, reference],
      upstreamPath: `v2/${whole}`,
      kind,
      patternSubjects: [whole, name, `${this.#image[0] ?? ''}/${this.#image[1] ?? section}`],
      maxSize,
      isNeverHtml: maxSize !== undefined,
      accept,
      tokenScope: `repository:${name}:pull`,
      quotaGroup: section,
    };
  }
}
