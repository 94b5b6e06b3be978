import { Allowance } from '../common/allowance.js';
import { hasCode, LarderError } from '../common/errors.js';
import { type Asker, Claim, Shares } from '../common/shares.js';
import type { LimitsConfig, RemoteConfig } from '../config/types.js';
import type { RepositoryStats } from '../telemetry/metrics.js';
import type { Tracer } from '../telemetry/tracing.js';
import { Authenticator } from './authenticator.js';
import type { Dispatchers } from './dispatchers.js';
import { UpstreamHealth } from './health.js';
import type { UpstreamResponse } from './response.js';
import { statusError } from './status-error.js';
import { isSameSite, type Outgoing, queryAsWritten, Transport } from './transport.js';

export interface UpstreamRequest {
  method: Outgoing['method'];
  /** Encoded, relative to `base_url`, with any query. */
  path: string;
  /** In place of `path`. Credentials go to it only if it is on the upstream's own host. */
  url?: string | undefined;
  headers: Record<string, string>;
  body?: Buffer | undefined;
  /** The scope of a registry's token for this path. */
  tokenScope?: string | undefined;
  /** Requests that the upstream limits together. */
  quotaGroup?: string | undefined;
  /** Whose share of the downloads it takes, if anyone's. */
  askedBy?: Asker | undefined;
  /** It is not for content, so its failure says nothing about the upstream's health. */
  isAside?: boolean;
  signal?: AbortSignal | undefined;
}

const CONTENT_STATUSES = [200, 206, 304];
const ABSENT_STATUSES = [404, 410];

/** The server behind one remote. */
export class Upstream {
  readonly health = new UpstreamHealth();
  readonly #transport: Transport;
  readonly #authenticator: Authenticator;
  readonly #downloads: Allowance;
  readonly #shares: Shares;

  constructor(
    private readonly config: RemoteConfig,
    dispatchers: Dispatchers,
    limits: LimitsConfig,
    private readonly stats: RepositoryStats,
    tracer: Tracer | undefined,
  ) {
    this.#transport = new Transport(config, dispatchers, tracer);
    this.#authenticator = new Authenticator(config, this.#transport);
    const what = `downloads from ${config.name} (limits.fills)`;
    this.#downloads = new Allowance(what, limits.fills, limits.queueTimeout);
    this.#shares = new Shares(what, limits.fills, limits.queueTimeout);
  }

  /** A 200, 206 or 304; undefined for 404 and 410, and for everything when offline; anything else throws. */
  async request(request: UpstreamRequest): Promise<UpstreamResponse | undefined> {
    if (this.config.isOffline) return undefined;
    const group = request.quotaGroup ?? '';
    this.health.throwIfHeld(group);
    const { askedBy } = request;
    const share = new Claim(askedBy ? [this.#shares.of(askedBy.client)] : []);
    const claim = new Claim([this.#downloads]);
    const release = (): void => {
      share.release();
      claim.release();
    };
    let response: UpstreamResponse | undefined;
    try {
      await askedBy?.waitFor(share);
      await claim.grow();
      response = await this.#send(request);
      this.health.succeeded();
      return response;
    } catch (error) {
      if (isOutage(error) && !request.signal?.aborted) {
        this.stats.upstreamFailures++;
        if (!request.isAside) this.health.failed();
        this.health.hold(group, error);
      }
      throw error;
    } finally {
      if (response) response.onClose(release);
      else release();
    }
  }

  async #send({
    path,
    url: foreignUrl,
    tokenScope,
    ...request
  }: UpstreamRequest): Promise<UpstreamResponse | undefined> {
    const who = `The upstream of ${this.config.name}`;
    const address = foreignUrl ?? `${this.config.baseUrl}/${path}`;
    const url = URL.parse(address);
    if (!url || !['http:', 'https:'].includes(url.protocol)) {
      throw new LarderError('UPSTREAM_FAILED', `${who} names something that is no HTTP URL`);
    }
    const outgoing = { ...request, url, query: queryAsWritten(address), who };
    const isOwn = isSameSite(url, new URL(this.config.baseUrl));
    this.stats.upstreamRequests++;
    const response = await (isOwn
      ? this.#authenticator.send(outgoing, tokenScope)
      : this.#transport.send(outgoing));
    const quota = Number.parseInt(response.header('ratelimit-remaining') ?? '', 10);
    if (!Number.isNaN(quota)) this.stats.quotaRemaining = quota;
    if (CONTENT_STATUSES.includes(response.status)) {
      response.onBytes = (count) => (this.stats.upstreamBytes += count);
      return response;
    }
    response.discard();
    if (ABSENT_STATUSES.includes(response.status)) return undefined;
    throw statusError(response, who);
  }
}

/** Whether the upstream answered, but refused this one request, such as a HEAD that it does not support. */
export function isRefusal(error: unknown): boolean {
  const status = error instanceof LarderError ? error.details.upstream_status : undefined;
  return typeof status === 'number' && status !== 429 && (status < 500 || status === 501);
}

function isOutage(error: unknown): error is LarderError {
  return hasCode(error, 'UPSTREAM_FAILED', 'UPSTREAM_TIMEOUT', 'RATE_LIMITED') && !isRefusal(error);
}
