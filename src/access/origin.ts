import type { Request } from '../common/exchange.js';
import { isAddress, isLoopback } from '../common/network.js';
import type { ServerConfig } from '../config/types.js';

/** What lets a request change something. */
export type Grant = 'credentials' | 'loopback' | 'anyone';

/**
 * Whether a browser sent this on behalf of another site. A site can also point its own name at this server, and its
 * page then seems to be ours. It gets no credentials that way, so without any the name has to be one that it cannot have.
 */
export function isFromForeignPage(request: Request, grant: Grant, server: ServerConfig | undefined): boolean {
  const site = request.header('sec-fetch-site');
  if (site === 'cross-site' || site === 'same-site') return true;
  const origin = request.header('origin');
  if (origin === undefined) return false;
  const url = URL.parse(origin);
  // A proxy may have rewritten Host, so the browser's own verdict counts as well.
  if (!url || (site !== 'same-origin' && url.host !== request.header('host')?.toLowerCase())) return true;
  if (grant === 'credentials' || isLoopback(url.hostname)) return false;
  if (grant === 'loopback') return true;

  const ownNames = [server?.listen.host.toLowerCase(), URL.parse(server?.publicUrl ?? '')?.hostname];
  const hasShownCertificate = url.protocol === 'https:' && site === 'same-origin';
  return !(isAddress(url.hostname) || ownNames.includes(url.hostname) || hasShownCertificate);
}
