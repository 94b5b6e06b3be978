import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const CHECKOUT = fileURLToPath(new URL('../../..', import.meta.url));

export const readCheckout = (path) => readFileSync(join(CHECKOUT, path), 'utf8');

export const VERSION = JSON.parse(readCheckout('package.json')).version;
