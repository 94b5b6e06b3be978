import { LRUCache } from 'lru-cache';
import type { Counters } from '../cache/counters.js';
import { SharedRuns } from '../common/async.js';
import { digestOf, fingerprint } from '../common/digest.js';
import { LarderError } from '../common/errors.js';
import type { User } from '../config/types.js';
import { IssuedTokens } from './issued-tokens.js';
import { isRightPassword } from './passwords.js';

const MAX_GUESSES = 10;
const GUESS_WINDOW = 60_000;
const MAX_REMEMBERED = 10_000;
/** A verdict is reached again after this long, so that a replaced signing secret takes effect. */
const VERDICT_LIFETIME = 600_000;

/** A password with its user's name, or a token alone. */
export interface Credentials {
  name?: string;
  secret: string;
}

/** Tells who credentials belong to. It is made anew on each reload, which forgets every verdict. */
export class Authenticator {
  readonly #owners = new Map<string, User>();
  /** By address and credentials, so that another's sign-in does not let a throttled guess through. */
  readonly #verdicts = new LRUCache<string, { user: User | undefined }>({
    max: MAX_REMEMBERED,
    ttl: VERDICT_LIFETIME,
  });
  readonly #checks = new SharedRuns<User | undefined>();

  constructor(
    private readonly users: ReadonlyMap<string, User>,
    private readonly tokens: IssuedTokens,
    private readonly counters: Counters,
  ) {
    for (const user of users.values()) for (const token of user.tokens) this.#owners.set(token, user);
  }

  /** Undefined for wrong credentials. Throws while `client` has guessed too often. */
  identify(credentials: Credentials, client: string): Promise<User | undefined> | User | undefined {
    const key = fingerprint(JSON.stringify([client, credentials.name, credentials.secret]));
    const known = this.#verdicts.get(key);
    return known ? known.user : this.#checks.run(key, () => this.#check(key, credentials, client));
  }

  async #check(key: string, { name, secret }: Credentials, client: string): Promise<User | undefined> {
    const isOwn = (user: User | undefined): user is User =>
      user !== undefined && (name ?? user.name) === user.name;
    // A signature cannot be guessed, and tokens expire in the normal course of things, so these are not counted.
    const issued = IssuedTokens.looksLikeOne(secret)
      ? await this.tokens.verify(secret, this.users)
      : undefined;
    if (issued && isOwn(issued.user)) {
      this.#verdicts.set(key, issued, {
        ttl: Math.max(1, Math.min(VERDICT_LIFETIME, issued.expiresAt - Date.now())),
      });
      return issued.user;
    }
    // Looking up a hash tells nothing about the token by its timing.
    const owner = this.#owners.get(digestOf(Buffer.from(secret)));
    if (name === undefined && IssuedTokens.looksLikeOne(secret) && !owner) return undefined;

    // Counted before the check and refunded after it, so that guesses sent at once are counted too.
    const counter = `guess:${fingerprint(JSON.stringify([client, name]))}`;
    const { count, resetsAt } = await this.counters.add(counter, 1, GUESS_WINDOW);
    if (count > MAX_GUESSES) {
      const headers = { 'retry-after': String(Math.max(1, Math.ceil((resetsAt - Date.now()) / 1000))) };
      throw new LarderError(
        'RATE_LIMITED',
        'Too many wrong credentials have come from this address; wait a minute',
        { headers },
      );
    }
    const named = name === undefined ? undefined : this.users.get(name);
    const user = isOwn(owner)
      ? owner
      : named?.password && (await isRightPassword(secret, named.password))
        ? named
        : undefined;
    if (user) await this.counters.add(counter, -1, GUESS_WINDOW);
    this.#verdicts.set(key, { user });
    return user;
  }
}

export function credentialsIn(header: (name: string) => string | undefined): Credentials | undefined {
  const [, scheme = '', value = ''] = /^(\S+)\s+(\S+)/.exec(header('authorization') ?? '') ?? [];
  if (scheme.toLowerCase() === 'bearer') return { secret: value };
  if (scheme.toLowerCase() === 'basic') {
    const [name = '', ...rest] = Buffer.from(value, 'base64').toString().split(':');
    // Some clients send an empty name and password when they have none.
    if (name !== '' || rest.join('') !== '') return { name: name || undefined, secret: rest.join(':') };
  }
  const apiKey = header('x-api-key');
  return apiKey ? { secret: apiKey } : undefined;
}
