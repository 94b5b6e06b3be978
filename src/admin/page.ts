import { readFile } from 'node:fs/promises';
import { ignore } from '../common/errors.js';
import type { Reply } from '../common/exchange.js';
import { noSuchRoute } from '../formats/format.js';

const CONTENT_TYPES = new Map([
  ['html', 'text/html; charset=utf-8'],
  ['css', 'text/css; charset=utf-8'],
  ['js', 'text/javascript; charset=utf-8'],
  ['svg', 'image/svg+xml'],
]);

const POLICY =
  "default-src 'self'; object-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

/** One of the web page's files. They hold no data, so anyone may have them. */
export async function pageFile(name: string): Promise<Reply> {
  const contentType = CONTENT_TYPES.get(/^[a-z-]+\.([a-z]+)$/.exec(name)?.[1] ?? '');
  const body = contentType && (await readFile(new URL(`./ui/${name}`, import.meta.url)).catch(ignore));
  if (!contentType || !body) throw noSuchRoute();
  const headers = {
    'content-type': contentType,
    'x-content-type-options': 'nosniff',
    'content-security-policy': POLICY,
  };
  return { headers, body };
}
