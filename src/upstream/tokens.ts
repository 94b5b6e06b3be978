import { LRUCache } from 'lru-cache';
import { SharedRuns } from '../common/async.js';
import { LarderError } from '../common/errors.js';
import { parseJsonObject } from '../common/json.js';
import type { RemoteConfig } from '../config/types.js';
import { readLimited } from './response.js';
import { statusError } from './status-error.js';
import { isSameSite, type Transport } from './transport.js';

const DEFAULT_LIFETIME = 60;
const EXPIRY_MARGIN = 30;
const MAX_REPLY_SIZE = 256 * 1024;
const MAX_CACHE_SIZE = 4 * 1024 * 1024;

export interface TokenRequest {
  realm: string;
  service?: string | undefined;
  scope?: string | undefined;
}

export function basicAuthorization({ credentials }: RemoteConfig): string | undefined {
  return (
    credentials &&
    `Basic ${Buffer.from(`${credentials.username}:${credentials.password}`).toString('base64')}`
  );
}

/** One remote's Bearer tokens. Each remote has its own, so its username is part of every key. */
export class Tokens {
  readonly #cache = new LRUCache<string, string>({
    maxSize: MAX_CACHE_SIZE,
    sizeCalculation: (token, key) => token.length + key.length,
  });
  readonly #requests = new SharedRuns<string>();

  constructor(
    private readonly config: RemoteConfig,
    private readonly transport: Transport,
  ) {}

  /** Returns the value for `Authorization`. `rejected` is one that must not be handed out again. */
  async get(request: TokenRequest, rejected?: string): Promise<string> {
    const key = JSON.stringify([request.realm, request.service, request.scope]);
    const cached = this.#cache.get(key);
    if (cached !== undefined && cached !== rejected) return cached;
    this.#cache.delete(key);
    return this.#requests.run(key, async () => {
      const { token, lifetime } = await this.#fetch(request);
      const seconds = lifetime > EXPIRY_MARGIN ? lifetime - EXPIRY_MARGIN : lifetime / 2;
      this.#cache.set(key, `Bearer ${token}`, { ttl: Math.ceil(seconds * 1000) });
      return `Bearer ${token}`;
    });
  }

  async #fetch(request: TokenRequest): Promise<{ token: string; lifetime: number }> {
    const who = `The token service of ${this.config.name}`;
    const url = this.#urlOf(request, who);
    // A registry's token service is commonly on another host. Elsewhere, whoever can set a header could name one.
    const isTrusted = this.config.package === 'docker' || isSameSite(url, new URL(this.config.baseUrl));
    const authorization = isTrusted ? basicAuthorization(this.config) : undefined;
    const response = await this.transport.send({ method: 'GET', url, headers: {}, authorization, who });
    if (response.status !== 200) {
      response.discard();
      if (response.status === 401 && authorization) {
        throw new LarderError('UPSTREAM_FAILED', `${who} rejected the configured username and password`);
      }
      if (this.config.credentials && !isTrusted && [401, 403].includes(response.status)) {
        throw new LarderError(
          'UPSTREAM_FAILED',
          `${who} is on another host, ${url.host}, where only a Docker remote sends its password`,
        );
      }
      throw statusError(response, who);
    }
    const reply =
      parseJsonObject(await readLimited(response.chunks(), MAX_REPLY_SIZE, 'A token reply')) ?? {};
    const token = [reply.token, reply.access_token].find(isToken);
    if (!token) throw new LarderError('UPSTREAM_FAILED', `${who} answered without a token`);
    // `Number` can throw on an object or a list.
    const lifetime = typeof reply.expires_in === 'object' ? NaN : Number(reply.expires_in);
    return { token, lifetime: Number.isFinite(lifetime) && lifetime > 0 ? lifetime : DEFAULT_LIFETIME };
  }

  #urlOf({ realm, service, scope }: TokenRequest, who: string): URL {
    const url = URL.parse(realm, this.config.baseUrl);
    if (!url || !['http:', 'https:'].includes(url.protocol)) {
      throw new LarderError('UPSTREAM_FAILED', `${who} has no HTTP URL`);
    }
    if (this.config.credentials && url.protocol === 'http:' && this.config.baseUrl.startsWith('https:')) {
      throw new LarderError(
        'UPSTREAM_FAILED',
        `${who} is on plain HTTP, where Larder will not send the password`,
      );
    }
    if (service) url.searchParams.set('service', service);
    for (const part of scope?.split(' ') ?? []) if (part) url.searchParams.append('scope', part);
    return url;
  }
}

function isToken(value: unknown): value is string {
  return typeof value === 'string' && /^[!-~]+$/.test(value);
}
