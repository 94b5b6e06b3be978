import { setTimeout as sleep } from 'node:timers/promises';
import { LarderError, systemCode } from '../common/errors.js';
import { VERSION } from '../common/version.js';
import type { RemoteConfig } from '../config/types.js';
import type { Tracer } from '../telemetry/tracing.js';
import { type AddressPolicy, checkHost, policyFor } from './address-guard.js';
import type { Dispatchers } from './dispatchers.js';
import { networkError, UpstreamResponse } from './response.js';

const MAX_REDIRECTS = 10;
const REDIRECT_STATUSES = [301, 302, 303, 307, 308];
const RETRY_DELAY = 100;
const PASSING_STATUSES = [502, 503, 504];
const PASSING_CODES = ['ECONNRESET', 'EPIPE', 'UND_ERR_SOCKET', 'EAI_AGAIN'];

export interface Outgoing {
  /** A POST is a query, such as an audit, and safe to repeat. */
  method: 'GET' | 'HEAD' | 'POST';
  url: URL;
  /** Sent in place of the URL's own query. */
  query?: string | undefined;
  headers: Record<string, string>;
  body?: Buffer | undefined;
  /** Goes to the origin of `url` alone, wherever redirects lead. */
  authorization?: string | undefined;
  /** Who is asked, as the subject of a sentence. */
  who: string;
  signal?: AbortSignal | undefined;
}

/** Whether `url` is on `origin`, or on the same host with https in place of http. */
export function isSameSite(url: URL, origin: URL): boolean {
  return url.origin === origin.origin || (url.protocol === 'https:' && url.host === origin.host);
}

/** A query may be signed, and parsing it as a URL would escape some of its characters. */
export function queryAsWritten(address: string): string | undefined {
  return /^[^?#]*(\?[!"$-~]*)(?:#|$)/.exec(address)?.[1];
}

/** Sends one remote's requests: follows redirects, guards addresses, and retries a passing fault once. */
export class Transport {
  readonly #base: URL;
  #policy: AddressPolicy | undefined;

  constructor(
    private readonly config: RemoteConfig,
    private readonly dispatchers: Dispatchers,
    private readonly tracer: Tracer | undefined,
  ) {
    this.#base = new URL(config.baseUrl);
    if (config.allowPrivateAddresses !== undefined)
      this.#policy = config.allowPrivateAddresses ? 'any' : 'public';
  }

  async send(request: Outgoing): Promise<UpstreamResponse> {
    try {
      const response = await this.#follow(request);
      if (!PASSING_STATUSES.includes(response.status) || response.header('retry-after')) return response;
      response.discard();
    } catch (error) {
      const code = error instanceof LarderError ? systemCode(error.cause) : undefined;
      if (!code || !PASSING_CODES.includes(code)) throw error;
    }
    await sleep(RETRY_DELAY);
    return this.#follow(request);
  }

  async #follow(request: Outgoing): Promise<UpstreamResponse> {
    let { url } = request;
    let query = request.query;
    for (let hops = 0; hops <= MAX_REDIRECTS; hops++) {
      const response = await this.#traced(request, url, () => this.#sendOnce(request, url, query));
      if (!REDIRECT_STATUSES.includes(response.status)) return response;
      response.discard();
      const location = response.header('location') ?? 'none:';
      const next = URL.parse(location, url.href);
      if (!next || !['http:', 'https:'].includes(next.protocol)) {
        throw new LarderError(
          'UPSTREAM_FAILED',
          `${request.who} redirected to something that is no HTTP URL`,
        );
      }
      url = next;
      query = queryAsWritten(location);
    }
    throw new LarderError('UPSTREAM_FAILED', `${request.who} redirected more than ${MAX_REDIRECTS} times`);
  }

  /** The span ends with the headers. It names only the host, since a redirect's path may be a secret too. */
  #traced({ method }: Outgoing, url: URL, send: () => Promise<UpstreamResponse>): Promise<UpstreamResponse> {
    if (!this.tracer) return send();
    const attributes = {
      'http.request.method': method,
      'server.address': url.hostname,
      'larder.repository': this.config.name,
    };
    return this.tracer.span(`upstream ${method}`, { kind: 'client', attributes }, async (span) => {
      const response = await send();
      span.describe({ 'http.response.status_code': response.status });
      if (response.status >= 500) span.fail(`The upstream answered ${response.status}`);
      return response;
    });
  }

  async #sendOnce(request: Outgoing, url: URL, query = url.search): Promise<UpstreamResponse> {
    const policy = isSameSite(url, this.#base) ? 'any' : await this.#foreignPolicy();
    await checkHost(url, policy);
    const authorization = isSameSite(url, request.url) ? request.authorization : undefined;
    try {
      const data = await this.dispatchers[policy].request({
        origin: url.origin,
        path: url.pathname + query,
        method: request.method,
        body: request.body,
        headers: {
          'user-agent': `larder/${VERSION}`,
          'accept-encoding': 'identity',
          ...request.headers,
          ...(authorization && { authorization }),
        },
        headersTimeout: this.config.timeout,
        bodyTimeout: this.config.timeout,
        signal: request.signal,
      });
      return new UpstreamResponse(data, url, request.who);
    } catch (error) {
      throw networkError(error, request.who);
    }
  }

  async #foreignPolicy(): Promise<AddressPolicy> {
    this.#policy ??= await policyFor(this.#base);
    return this.#policy ?? 'public';
  }
}
