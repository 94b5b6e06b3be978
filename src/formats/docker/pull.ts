import { type Artifact, BufferContent, readAll } from '../../common/content.js';
import { LarderError } from '../../common/errors.js';
import type { Reply, Request } from '../../common/exchange.js';
import { jsonBytes, parseJsonObject } from '../../common/json.js';
import type { RemoteConfig } from '../../config/types.js';
import type { Repository } from '../../repository/repository.js';
import type { Resource } from '../../repository/resource.js';
import { type Endpoint, isTag } from './endpoint.js';
import { ociError } from './errors.js';
import { detectMediaType, OCI_INDEX } from './media-types.js';
import { ImageResources } from './resources.js';

export type ReadEndpoint = Exclude<Endpoint, { kind: 'upload' }>;

const NEXT_LINK = /<[^>?]*\?([^>]*)>\s*;[^,]*rel="?next/;

/** `requestedName` is the image as the client spelt it, with any repository in front. */
export async function pull(
  request: Request,
  endpoint: ReadEndpoint,
  repository: Repository,
  requestedName: string,
): Promise<Reply> {
  const remote = (config: RemoteConfig): Resource => resourceOf(endpoint, request, config);
  const canExist = endpoint.kind !== 'tag' || isTag(endpoint.tag);
  const artifact = canExist
    ? await repository.get({ remote }, { headOnly: request.method === 'HEAD' })
    : undefined;
  if (!artifact) throw notFound(endpoint, repository);
  switch (endpoint.kind) {
    case 'blob':
      artifact.contentType = 'application/octet-stream';
      return { artifact, headers: { 'docker-content-digest': endpoint.digest } };
    case 'manifest':
    case 'tag':
      return manifestReply(artifact);
    case 'tags':
      return {
        artifact: await namedTagList(artifact, requestedName),
        headers: pagingHeaders(artifact, request),
      };
    case 'referrers': {
      const filters = artifact.keptHeaders?.['oci-filters-applied'];
      const headers = {
        ...pagingHeaders(artifact, request),
        ...(filters && { 'oci-filters-applied': filters }),
      };
      return { artifact: { ...artifact, contentType: OCI_INDEX }, headers };
    }
  }
}

function resourceOf(endpoint: ReadEndpoint, request: Request, config: RemoteConfig): Resource {
  const resources = new ImageResources(endpoint.image, config);
  switch (endpoint.kind) {
    case 'blob':
      return resources.blob(endpoint.digest);
    case 'manifest':
      return resources.manifest(endpoint.digest);
    case 'tag':
      return resources.tag(endpoint.tag);
    case 'tags':
      return resources.tags(withoutNamespace(request.rawQuery));
    case 'referrers':
      return resources.referrers(endpoint.digest, withoutNamespace(request.rawQuery));
  }
}

function notFound(endpoint: ReadEndpoint, { config }: Repository): LarderError {
  const name = endpoint.image.join('/');
  const missing = (code: string, what: string): LarderError =>
    ociError('RESOURCE_NOT_FOUND', code, `${config.name} has no ${what}`, { repository: config.name, name });
  switch (endpoint.kind) {
    case 'blob':
      return missing('BLOB_UNKNOWN', `blob ${endpoint.digest} of ${name}`);
    case 'manifest':
      return missing('MANIFEST_UNKNOWN', `manifest ${name}@${endpoint.digest}`);
    case 'tag':
      return missing('MANIFEST_UNKNOWN', `manifest ${name}:${endpoint.tag}`);
    case 'tags':
      return missing('NAME_UNKNOWN', `image ${name}`);
    case 'referrers':
      return missing('NAME_UNKNOWN', `list of referrers for ${name}`);
  }
}

async function manifestReply(artifact: Artifact): Promise<Reply> {
  if (!artifact.contentType.startsWith('application/vnd.')) {
    const bytes = await readAll(artifact.content);
    artifact.content = new BufferContent(bytes);
    artifact.contentType = detectMediaType(bytes);
  }
  return { artifact, headers: { 'docker-content-digest': artifact.digest ?? artifact.etag } };
}

/** A tag list names its image, which the upstream knows by another name than the client. */
async function namedTagList(artifact: Artifact, name: string): Promise<Artifact> {
  let bytes = await readAll(artifact.content);
  const list = parseJsonObject(bytes);
  if (!list) throw new LarderError('UPSTREAM_FAILED', "The upstream's tag list is not JSON");
  if (list.name !== name) bytes = jsonBytes({ ...list, name });
  return {
    ...artifact,
    content: new BufferContent(bytes),
    size: bytes.length,
    contentType: 'application/json',
  };
}

/** Keeps the query of the upstream's next page, which may hold an opaque cursor, and points it at us. */
function pagingHeaders(artifact: Artifact, request: Request): Record<string, string> {
  const upstreamQuery = NEXT_LINK.exec(artifact.keptHeaders?.link ?? '')?.[1];
  if (upstreamQuery === undefined) return {};
  const query = new URLSearchParams(withoutNamespace(upstreamQuery));
  const namespace = request.query.get('ns');
  if (namespace !== null) query.set('ns', namespace);
  return { link: `</${request.encodedSegments.join('/')}?${query.toString()}>; rel="next"` };
}

/** `ns` chose the remote, and means nothing to its upstream. */
function withoutNamespace(rawQuery: string): string {
  const query = new URLSearchParams(rawQuery);
  query.delete('ns');
  return query.toString();
}
