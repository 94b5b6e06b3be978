// Speaks the OCI distribution API to one image, a request at a time.
import { randomBytes, randomUUID } from 'node:crypto';

import { request } from '../client.js';
import { descriptor, digestOf, OCI_INDEX, OCI_MANIFEST } from '../scripted-registry.js';

export const CONFIG_TYPE = 'application/vnd.oci.image.config.v1+json';
export const LAYER_TYPE = 'application/vnd.oci.image.layer.v1.tar';

export function blobOf(body = randomBytes(300), { mediaType = LAYER_TYPE, algorithm } = {}) {
  return { mediaType, body: Buffer.from(body), digest: digestOf(body, algorithm) };
}

/** Indented oddly, so that parsing and writing it again would change its digest. */
export function documentOf(mediaType, fields, algorithm) {
  const text = `${JSON.stringify({ schemaVersion: 2, mediaType, ...fields }, null, 3)}\n`;
  return blobOf(text, { mediaType, algorithm });
}

/** A small image that shares nothing with any other, unless it is given its `config` or `layers`. */
export function imageOf({ config, layers = [blobOf()], subject, algorithm, ...fields } = {}) {
  config ??= blobOf(JSON.stringify({ id: randomUUID() }), { mediaType: CONFIG_TYPE });
  const references = {
    config: descriptor(config),
    layers: layers.map(descriptor),
    subject: subject && descriptor(subject),
  };
  return {
    ...documentOf(OCI_MANIFEST, { ...references, ...fields }, algorithm),
    config,
    layers,
    blobs: [config, ...layers],
  };
}

export function indexOf(children, { subject, ...fields } = {}) {
  const references = { manifests: children.map(descriptor), subject: subject && descriptor(subject) };
  return { ...documentOf(OCI_INDEX, { ...references, ...fields }), children };
}

/** "404 BLOB_UNKNOWN" for an OCI error, and the status alone for anything else. */
export function outcomeOf(response) {
  const isError = response.status >= 400 && response.received > 0;
  return isError ? `${response.status} ${response.json.errors[0].code}` : String(response.status);
}

export class UnexpectedStatus extends Error {
  constructor(response) {
    super(`Unexpected ${response.status}: ${response.text}`);
    this.status = response.status;
  }
}

function expect(status, response) {
  if (response.status !== status) throw new UnexpectedStatus(response);
  return response;
}

export class ImageClient {
  /** `name` starts with the repository's, unless that is the default. */
  constructor(server, name) {
    this.server = server;
    this.name = name;
  }

  /** `target` is relative to the image, or a `Location` or `Link` as the server gave it. */
  send(method, target, { body, headers } = {}) {
    const path = target.startsWith('/') ? target : `/v2/${this.name}/${target}`;
    return request(this.server.url + path, { method, body, headers });
  }

  get(target, headers) {
    return this.send('GET', target, { headers });
  }

  async outcome(method, target, options) {
    return outcomeOf(await this.send(method, target, options));
  }

  /** Returns the session's location. */
  async startUpload() {
    return expect(202, await this.send('POST', 'blobs/uploads/')).headers.location;
  }

  sendChunk(location, body, start) {
    return this.send('PATCH', location, {
      body,
      headers: { 'content-range': `${start}-${start + body.length - 1}` },
    });
  }

  finishUpload(location, digest, options) {
    return this.send('PUT', `${location}?digest=${digest}`, options);
  }

  async putBlob({ digest, body }) {
    return expect(201, await this.send('POST', `blobs/uploads/?digest=${digest}`, { body }));
  }

  putManifest({ mediaType, body, digest }, reference = digest) {
    return this.send('PUT', `manifests/${reference}`, { body, headers: { 'content-type': mediaType } });
  }

  /** Pushes as dockerd does: it skips the blobs that HEAD finds, and streams the others through a session. */
  async push(image, reference) {
    for (const child of image.children ?? []) await this.push(child);
    for (const { digest, body } of image.blobs ?? []) {
      if ((await this.send('HEAD', `blobs/${digest}`)).status === 200) continue;
      const { headers } = expect(202, await this.send('PATCH', await this.startUpload(), { body }));
      expect(201, await this.finishUpload(headers.location, digest));
    }
    expect(201, await this.putManifest(image, reference));
    return image;
  }

  /** Pulls all of an image, and returns a line for each part that did not arrive as it was pushed. */
  async faultsIn(image, reference = image.digest) {
    const parts = [
      [`manifests/${reference}`, image],
      ...(image.blobs ?? []).map((blob) => [`blobs/${blob.digest}`, blob]),
    ];
    const faults = [];
    for (const [path, { body }] of parts) {
      const response = await this.get(path);
      if (response.status !== 200 || !response.body.equals(body))
        faults.push(`${this.name}/${path}: ${response.status}`);
    }
    for (const child of image.children ?? []) faults.push(...(await this.faultsIn(child)));
    return faults;
  }

  /** Follows `Link` to the end, and returns `field` of each page. */
  async pages(target, field) {
    const pages = [];
    while (target) {
      const response = expect(200, await this.get(target));
      pages.push(response.json[field]);
      target = /^<(.+)>; rel="next"$/.exec(response.headers.link ?? '')?.[1];
    }
    return pages;
  }

  async tags() {
    return (await this.pages('tags/list', 'tags')).flat();
  }

  /** The digests of a manifest's referrers. */
  async referrers({ digest }, query = '') {
    return (await this.pages(`referrers/${digest}${query}`, 'manifests')).flat().map((entry) => entry.digest);
  }
}
