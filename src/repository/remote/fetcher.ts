import { type Download, type FetchOptions, UNCHANGED } from '../../cache/entry.js';
import { fingerprint } from '../../common/digest.js';
import { LarderError } from '../../common/errors.js';
import { encodePath } from '../../common/exchange.js';
import type { RemoteConfig } from '../../config/types.js';
import type { Attributes } from '../../store/store.js';
import { bodyOf } from '../../upstream/body.js';
import { readLimited, type UpstreamResponse } from '../../upstream/response.js';
import type { Upstream } from '../../upstream/upstream.js';
import { checkPatterns } from '../patterns.js';
import { FINAL_URL, type Resource } from '../resource.js';

const MAX_DOCUMENT_SIZE = 4 * 1024 * 1024;
/** An HTTP date has a year of four digits. With a quarantine added, a later one could pass what a `Date` can hold. */
const LATEST_DATE = Date.UTC(9999, 11, 31);
const USABLE_HEADER = /^[ -~]{1,200}$/;

export interface Document {
  bytes: Buffer;
  attributes: Attributes;
}

export function addressOf(resource: Resource): string {
  const path = resource.upstreamPath ?? encodePath(resource.path);
  return resource.query ? `${path}?${resource.query}` : path;
}

export function folderOf({ path }: Resource): string {
  return path.slice(0, -1).join('/');
}

/** Turns resources into upstream requests, and responses into downloads. */
export class Fetcher {
  /** Stands for `base_url`, since one server's validators mean nothing to another. */
  readonly upstreamId: string;

  constructor(
    private readonly upstream: Upstream,
    private readonly config: RemoteConfig,
  ) {
    this.upstreamId = fingerprint(config.baseUrl).slice(0, 12);
  }

  async head(resource: Resource, signal?: AbortSignal): Promise<UpstreamResponse | undefined> {
    const response = await this.#request('HEAD', resource, {}, signal);
    response?.discard();
    return response;
  }

  async download(
    resource: Resource,
    options: FetchOptions,
  ): Promise<Download | typeof UNCHANGED | undefined> {
    const { previous, resume, signal } = options;
    const headers = resume
      ? this.#resumeHeaders(resource, resume)
      : this.#conditionalHeaders(previous?.attributes);
    const response = await this.#request('GET', resource, headers, signal);
    if (!response) return undefined;
    if (response.status === 304) {
      response.discard();
      return UNCHANGED;
    }
    const cancel = (): void => response.cancel();
    try {
      if (response.status === 206) return { ...restOf(response, resume), chunks: response.chunks(), cancel };
      const { chunks, size, isDecoded } = await bodyOf(response, resource);
      return { start: 0, size, attributes: this.attributesOf(resource, response, isDecoded), chunks, cancel };
    } catch (error) {
      cancel();
      throw error;
    }
  }

  /** Reads a small resource whole. With `known`, the request is conditional, and that very value may come back. */
  async document(resource: Resource, signal: AbortSignal, known?: Document): Promise<Document | undefined> {
    const download = await this.download(resource, { previous: known, signal });
    if (download === undefined) return undefined;
    if (download === UNCHANGED) {
      if (known) return known;
      throw new LarderError('UPSTREAM_FAILED', 'The upstream answered 304 unasked');
    }
    try {
      const bytes = await readLimited(download.chunks, resource.maxSize ?? MAX_DOCUMENT_SIZE, 'The document');
      return { bytes, attributes: download.attributes };
    } finally {
      download.cancel();
    }
  }

  attributesOf(resource: Resource, response: UpstreamResponse, isDecoded = false): Attributes {
    const usable = (name: string): string | undefined => USABLE_HEADER.exec(response.header(name) ?? '')?.[0];
    const upstreamEtag = usable('etag');
    const modifiedAt = Math.min(Date.parse(usable('last-modified') ?? ''), LATEST_DATE);
    // A file can change twice within the second of its date, so a date that young identifies nothing.
    const isDateReliable = (Date.parse(usable('date') ?? '') || Date.now()) - modifiedAt >= 1000;
    const upstreamDate = isDateReliable ? usable('last-modified') : undefined;
    const identity = strongValidatorOf({ upstreamEtag, upstreamDate });
    const kept = resource.keepHeaders?.map((name) => [
      name,
      name === FINAL_URL ? response.url.origin + response.url.pathname : response.header(name),
    ]);
    return {
      contentType: usable('content-type'),
      // Derived, so that it is known before the bytes are and is the same on every replica.
      etag:
        identity && !resource.digest
          ? fingerprint(`${this.upstreamId} ${identity} ${response.length ?? ''}`)
          : undefined,
      modifiedAt: modifiedAt >= 0 ? String(modifiedAt) : undefined,
      publishedAt: modifiedAt >= 0 ? String(modifiedAt) : undefined,
      upstream: this.upstreamId,
      upstreamEtag,
      upstreamDate,
      folder: resource.isBlob ? folderOf(resource) : undefined,
      decoded: isDecoded ? 'yes' : undefined,
      keptHeaders: kept && JSON.stringify(Object.fromEntries(kept)),
    };
  }

  #conditionalHeaders(previous: Attributes | undefined): Record<string, string> {
    if (previous?.upstream !== this.upstreamId) return {};
    return {
      ...(previous.upstreamEtag && { 'if-none-match': previous.upstreamEtag }),
      ...(previous.upstreamDate && { 'if-modified-since': previous.upstreamDate }),
    };
  }

  /** Asks for a range only when a validator or the digest would expose a part of some other file. */
  #resumeHeaders(
    resource: Resource,
    { offset, attributes }: NonNullable<FetchOptions['resume']>,
  ): Record<string, string> {
    const validator = strongValidatorOf(attributes);
    if (offset === 0 || attributes.decoded || !(validator ?? resource.digest)) return {};
    return { range: `bytes=${offset}-`, ...(validator && { 'if-range': validator }) };
  }

  async #request(
    method: 'GET' | 'HEAD',
    resource: Resource,
    headers: Record<string, string>,
    signal: AbortSignal | undefined,
  ): Promise<UpstreamResponse | undefined> {
    const { accept = '*/*', tokenScope, quotaGroup } = resource;
    const path = addressOf(resource);
    const coding = resource.isCompressible && !headers.range && { 'accept-encoding': 'gzip' };
    const response = await this.upstream.request({
      method,
      path,
      url: resource.url,
      headers: { accept, ...coding, ...headers },
      tokenScope,
      quotaGroup,
      askedBy: resource.askedBy,
      signal,
    });
    if (response) this.#checkRedirectToFolder(resource, response);
    return response;
  }

  /** A server answers `a` with a redirect to `a/`, which may be what the patterns exclude. */
  #checkRedirectToFolder(resource: Resource, response: UpstreamResponse): void {
    const [asked = ''] = addressOf(resource).split('?', 1);
    if (!response.url.pathname.endsWith(`/${asked}/`)) return;
    try {
      checkPatterns(this.config, {
        patternSubjects: resource.patternSubjects.map((each) => `${each}/`),
        isAlwaysIncluded: true,
      });
    } catch (error) {
      response.cancel();
      throw error;
    }
  }
}

function strongValidatorOf({ upstreamEtag, upstreamDate }: Attributes): string | undefined {
  return upstreamEtag && !upstreamEtag.startsWith('W/') ? upstreamEtag : upstreamDate;
}

/** Checks that a 206 is the part that was asked for, of the same file. Some servers ignore `If-Range`. */
function restOf(
  response: UpstreamResponse,
  resume: FetchOptions['resume'],
): Pick<Download, 'start' | 'size' | 'attributes'> {
  const [, start, last, size] =
    /^bytes (\d+)-(\d+)\/(\d+)$/.exec(response.header('content-range') ?? '') ?? [];
  const differs = (name: string, known: string | undefined): boolean =>
    known !== undefined && (response.header(name) ?? known) !== known;
  if (
    !resume ||
    Number(start) !== resume.offset ||
    Number(last) >= Number(size) ||
    differs('etag', resume.attributes.upstreamEtag) ||
    (resume.attributes.upstreamEtag === undefined && differs('last-modified', resume.attributes.upstreamDate))
  ) {
    throw new LarderError(
      'UPSTREAM_FAILED',
      'The upstream sent a part of a file other than the one asked for',
    );
  }
  return { start: resume.offset, size: Number(size), attributes: resume.attributes };
}
