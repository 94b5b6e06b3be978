import ipaddr from 'ipaddr.js';
import type { Request } from '../common/exchange.js';

export function isLoopback(host: string): boolean {
  const name = host.replace(/^\[|\]$/g, '').toLowerCase();
  return (
    name === 'localhost' ||
    name.endsWith('.localhost') ||
    (ipaddr.isValid(name) && ipaddr.process(name).range() === 'loopback')
  );
}

/**
 * Whether a browser sent this on behalf of another site. Where being on loopback is what grants access, a page
 * whose own name has been pointed at loopback counts as one too.
 */
export function isFromForeignPage(request: Request, mustBeLoopback: boolean): boolean {
  const site = request.header('sec-fetch-site');
  if (site === 'cross-site' || site === 'same-site') return true;
  const origin = request.header('origin');
  if (origin === undefined) return false;
  const url = URL.parse(origin);
  // A proxy may have rewritten Host, so the browser's own verdict counts as well.
  const isOwn = site === 'same-origin' || url?.host === request.header('host')?.toLowerCase();
  return !url || !isOwn || (mustBeLoopback && !isLoopback(url.hostname));
}

/** What counts as one client for limits: an IPv4 address, or an IPv6 /64, since one host may use all of that. */
export function networkOf(address: string): string {
  if (!address.includes(':') || !ipaddr.isValid(address)) return address;
  const parsed = ipaddr.process(address);
  return parsed.kind() === 'ipv4'
    ? parsed.toString()
    : Buffer.from(parsed.toByteArray().slice(0, 8)).toString('hex');
}
