import { createHmac, randomBytes } from 'node:crypto';
import { readAll } from '../common/content.js';
import { hasCode } from '../common/errors.js';
import type { User } from '../config/types.js';
import type { Store } from '../store/store.js';

/** No repository's name starts with `_`. */
const SECRET_KEY = '_auth/signing-secret';
const ISSUER = 'larder';

/**
 * Signs the tokens that Larder hands out. The secret is in the store, so every replica has it. Each user's key also
 * depends on their credentials, so changing those, or removing the user, ends the tokens too.
 */
export class IssuedTokens {
  #lastKnownSecret: Buffer | undefined;

  constructor(private readonly store: Store) {}

  static looksLikeOne(token: string): boolean {
    return /^eyJ[\w-]+\.[\w-]+\.[\w-]+$/.test(token);
  }

  async issue(user: User, expiresAt: number): Promise<string> {
    const { SignJWT } = await import('jose');
    return new SignJWT()
      .setProtectedHeader({ alg: 'HS256' })
      .setIssuer(ISSUER)
      .setSubject(user.name)
      .setExpirationTime(Math.ceil(expiresAt / 1000))
      .sign(await this.#keyOf(user));
  }

  async verify(
    token: string,
    users: ReadonlyMap<string, User>,
  ): Promise<{ user: User; expiresAt: number } | undefined> {
    const { decodeJwt, errors, jwtVerify } = await import('jose');
    try {
      const user = users.get(decodeJwt(token).sub ?? '');
      if (!user) return undefined;
      const { payload } = await jwtVerify(token, await this.#keyOf(user), {
        issuer: ISSUER,
        algorithms: ['HS256'],
        requiredClaims: ['exp'],
      });
      return { user, expiresAt: (payload.exp ?? 0) * 1000 };
    } catch (error) {
      if (error instanceof errors.JOSEError) return undefined;
      throw error;
    }
  }

  /** Fetches the secret ahead of need, so that an outage of the store does not find this replica without it. */
  async secret(): Promise<Buffer> {
    try {
      return (this.#lastKnownSecret = (await this.#read()) ?? (await this.#create()));
    } catch (error) {
      if (this.#lastKnownSecret) return this.#lastKnownSecret;
      throw error;
    }
  }

  async #keyOf({ name, password, tokens }: User): Promise<Buffer> {
    return createHmac('sha256', await this.secret())
      .update(JSON.stringify([name, password, tokens]))
      .digest();
  }

  async #read(): Promise<Buffer | undefined> {
    const stored = await this.store.open(SECRET_KEY);
    return stored && readAll(stored.content);
  }

  async #create(): Promise<Buffer> {
    const secret = randomBytes(32);
    await this.store.put(SECRET_KEY, secret, { ifRevision: null }).catch((error: unknown) => {
      // Replicas that race here still agree afterwards, since each reads it again.
      if (!hasCode(error, 'STORE_UNSUITABLE')) throw error;
      return this.store.put(SECRET_KEY, secret);
    });
    return (await this.#read()) ?? secret;
  }
}
