// A scripted upstream that speaks the read side of the OCI distribution API, with a token service on another origin.
import { randomBytes } from 'node:crypto';
import { hexDigest, ScriptedUpstream } from '#support/scripted-upstream.js';

export const OCI_MANIFEST = 'application/vnd.oci.image.manifest.v1+json';
export const OCI_INDEX = 'application/vnd.oci.image.index.v1+json';
export const DOCKER_MANIFEST = 'application/vnd.docker.distribution.manifest.v2+json';
export const DOCKER_LIST = 'application/vnd.docker.distribution.manifest.list.v2+json';
export const SERVICE = 'scripted-registry';

export function digestOf(body, algorithm = 'sha256') {
  return `${algorithm}:${hexDigest(body, algorithm)}`;
}

export function basicAuthorization({ username, password }) {
  return `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`;
}

function jsonReply(status, value, headers) {
  const body = Buffer.from(JSON.stringify(value));
  return { status, headers: { 'content-type': 'application/json', ...headers }, body };
}

function errorReply(status, code, headers) {
  return jsonReply(status, { errors: [{ code, message: 'said the scripted registry' }] }, headers);
}

class TokenService extends ScriptedUpstream {
  /** The scopes of every token that is still good. */
  issued = new Map();
  #credentials;
  #tokenReply;

  constructor({ tls, credentials, tokenReply = (token) => ({ token, expires_in: 300 }) }) {
    super({ tls });
    this.#credentials = credentials;
    this.#tokenReply = tokenReply;
  }

  revokeAll() {
    this.issued.clear();
  }

  replyTo(request) {
    const query = new URL(request.url, this.url).searchParams;
    if (query.get('service') !== SERVICE) return errorReply(400, 'UNSUPPORTED');
    if (this.#credentials && request.headers.authorization !== basicAuthorization(this.#credentials)) {
      return errorReply(401, 'UNAUTHORIZED');
    }
    const token = randomBytes(16).toString('hex');
    this.issued.set(token, query.getAll('scope'));
    return jsonReply(200, this.#tokenReply(token));
  }
}

class ScriptedRegistry extends ScriptedUpstream {
  /** The token service, a scripted upstream too. */
  tokens;
  #options;
  #images = new Set();

  constructor(options) {
    super(options);
    this.#options = options;
    this.tokens = new TokenService(options);
  }

  putBlob(image, content = randomBytes(2048), { algorithm, ...options } = {}) {
    const digest = digestOf(content, algorithm);
    const path = `/${image}/blobs/${digest}`;
    const headers = { 'docker-content-digest': digest };
    this.#images.add(image);
    return { digest, path, body: this.put(`/v2${path}`, content, { headers, ...options }) };
  }

  /** The odd indentation makes any re-serialising of the document change its digest. */
  putManifest(image, document, { tag, algorithm, contentType = document.mediaType } = {}) {
    const body = Buffer.from(`${JSON.stringify(document, null, 3)}\n`);
    const digest = digestOf(body, algorithm);
    const headers = { 'content-type': contentType, 'docker-content-digest': digest };
    for (const reference of tag ? [digest, tag] : [digest]) {
      this.put(`/v2/${image}/manifests/${reference}`, body, { headers, etag: `"${digest}"`, ranges: false });
    }
    this.#images.add(image);
    return { digest, path: `/${image}/manifests/${digest}`, body, mediaType: contentType };
  }

  /** Publishes a new image of one layer, and returns its manifest with `layer` added. */
  putImage(image, tag, { mediaType = OCI_MANIFEST, ...options } = {}) {
    const config = this.putBlob(image, '{}');
    const layer = this.putBlob(image);
    const document = {
      schemaVersion: 2,
      ...(mediaType && { mediaType }),
      config: descriptor({ ...config, mediaType: 'application/vnd.oci.image.config.v1+json' }),
      layers: [descriptor({ ...layer, mediaType: 'application/vnd.oci.image.layer.v1.tar' })],
    };
    return { ...this.putManifest(image, document, { tag, ...options }), layer };
  }

  putJson(url, value, headers) {
    return this.put(url, JSON.stringify(value), {
      headers: { 'content-type': 'application/json', ...headers },
      etag: null,
      ranges: false,
    });
  }

  replyTo(request) {
    const challenge = this.#challengeFor(request);
    if (challenge) return errorReply(401, 'UNAUTHORIZED', { 'www-authenticate': challenge });
    if (request.url === '/v2/') return jsonReply(200, {});
    const reply = super.replyTo(request);
    if (reply.status !== 404) return reply;
    return errorReply(404, request.url.includes('/blobs/') ? 'BLOB_UNKNOWN' : 'MANIFEST_UNKNOWN');
  }

  #challengeFor({ url, headers }) {
    const { auth, credentials, actions = 'pull' } = this.#options;
    if (auth === 'basic') {
      return headers.authorization === basicAuthorization(credentials) ? undefined : 'Basic realm="scripted"';
    }
    if (auth !== 'bearer') return undefined;

    const image = /^\/v2\/(.+)\/(?:manifests|blobs|tags|referrers)\/[^/]+$/.exec(url.split('?')[0])?.[1];
    const granted = this.tokens.issued.get(headers.authorization?.replace(/^Bearer /, ''));
    const challenge = `Bearer realm="${this.tokens.url}/token",service="${SERVICE}"`;
    if (!image) return granted ? undefined : challenge;
    const scope = `repository:${image}:${actions}`;
    if (!granted?.includes(scope)) return `${challenge},scope="${scope}"`;
    // Docker Hub does not tell a missing image from a private one.
    return this.#images.has(image) ? undefined : `${challenge},scope="${scope}",error="insufficient_scope"`;
  }
}

export function descriptor({ mediaType, digest, body }) {
  return { mediaType, digest, size: body.length };
}

/**
 * Options: `auth` ('bearer' or 'basic'; open without), `credentials` (`{ username, password }`), `actions` (of the
 * challenge's scope), `tokenReply(token)` (the token service's JSON) and `tls`.
 */
export async function startRegistry(t, options = {}) {
  const registry = new ScriptedRegistry(options);
  await Promise.all([registry.start(), registry.tokens.start()]);
  t.teardown(() => Promise.all([registry.stop(), registry.tokens.stop()]));
  return registry;
}
