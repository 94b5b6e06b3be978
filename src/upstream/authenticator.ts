import { LRUCache } from 'lru-cache';
import type { RemoteConfig } from '../config/types.js';
import { parseChallenges } from './challenge.js';
import type { UpstreamResponse } from './response.js';
import { basicAuthorization, type TokenRequest, Tokens } from './tokens.js';
import { isSameSite, type Outgoing, type Transport } from './transport.js';

const MAX_REMEMBERED_CHALLENGES = 2_000;

/** Answers an upstream's Basic and Bearer challenges. */
export class Authenticator {
  readonly #tokens: Tokens;
  readonly #basic: string | undefined;
  /** What each scope was last challenged with, which saves the round trip for a 401. */
  readonly #challenges = new LRUCache<string, TokenRequest>({ max: MAX_REMEMBERED_CHALLENGES });
  #wantsBasic = false;

  constructor(
    config: RemoteConfig,
    private readonly transport: Transport,
  ) {
    this.#tokens = new Tokens(config, transport);
    this.#basic = basicAuthorization(config);
  }

  /**
   * `scope` is what a registry's token would be for. Without one, the password goes with the first request,
   * because file servers often hide private files behind 404 and never challenge.
   */
  async send(request: Outgoing, scope: string | undefined): Promise<UpstreamResponse> {
    const known = this.#challenges.get(scope ?? '');
    const unasked = scope === undefined || this.#wantsBasic ? this.#basic : undefined;
    let authorization = known ? await this.#tokens.get(known) : unasked;
    let hasRenewed = false;
    for (;;) {
      const response = await this.transport.send({ ...request, authorization });
      // A challenge from wherever a redirect led is not the upstream's.
      if (response.status !== 401 || hasRenewed || !isSameSite(response.url, request.url)) return response;
      hasRenewed = authorization?.startsWith('Bearer ') ?? false;
      response.discard();
      const next = await this.#answer(response, scope, authorization);
      if (next === undefined) return response;
      authorization = next;
    }
  }

  async #answer(
    response: UpstreamResponse,
    scope: string | undefined,
    rejected?: string,
  ): Promise<string | undefined> {
    const challenges = parseChallenges(response.header('www-authenticate') ?? '');
    const bearer = challenges.find(({ scheme }) => scheme === 'bearer')?.parameters;
    if (bearer?.realm) {
      const tokenRequest = { realm: bearer.realm, service: bearer.service, scope: bearer.scope ?? scope };
      this.#challenges.set(scope ?? '', tokenRequest);
      return this.#tokens.get(tokenRequest, rejected);
    }
    if (rejected === this.#basic || !challenges.some(({ scheme }) => scheme === 'basic')) return undefined;
    this.#challenges.delete(scope ?? '');
    this.#wantsBasic = true;
    return this.#basic;
  }
}
