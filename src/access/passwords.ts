import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto';
import { Allowance } from '../common/allowance.js';
import { digestOf } from '../common/digest.js';
import type { Password } from '../config/types.js';

/** 2^14 blocks, five times over: one of OWASP's equal settings, and the one that needs only 16 MiB. */
const COST = 14;
const PASSES = 5;

// The slow hash shares its threads with file reads, so it gets only one of them.
const turns = new Allowance('password checks', 1, 10_000);

async function slowHash(password: string, salt: string, cost: number): Promise<string> {
  await turns.take();
  try {
    const options = { N: 2 ** cost, r: 8, p: PASSES, maxmem: 2 ** (cost + 11) };
    return await new Promise((resolve, reject) => {
      scrypt(password, Buffer.from(salt, 'base64url'), 32, options, (error, hash) =>
        error ? reject(error) : resolve(hash.toString('base64url')),
      );
    });
  } finally {
    turns.giveBack();
  }
}

export async function hashPassword(password: string): Promise<string> {
  const salt = randomBytes(16).toString('base64url');
  return `scrypt:${COST}:${salt}:${await slowHash(password, salt, COST)}`;
}

export async function isRightPassword(given: string, password: Password): Promise<boolean> {
  const [actual, expected] =
    password.kind === 'scrypt'
      ? [await slowHash(given, password.salt, password.cost), password.hash]
      : [digestOf(Buffer.from(given)), password.digest];
  return timingSafeEqual(Buffer.from(actual), Buffer.from(expected));
}
