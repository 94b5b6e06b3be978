import { LarderError } from '../common/errors.js';
import type { UpstreamResponse } from './response.js';

const MAX_RETRY_AFTER = 3_600;

/** In seconds, from either form of the header. */
function retryAfterOf(response: UpstreamResponse): number | undefined {
  const text = response.header('retry-after')?.trim() ?? '';
  const seconds = /^\d+$/.test(text) ? Number(text) : Math.ceil((Date.parse(text) - Date.now()) / 1000);
  return seconds > 0 ? Math.min(seconds, MAX_RETRY_AFTER) : undefined;
}

/** The error for a status that is neither content nor absence. */
export function statusError(response: UpstreamResponse, who: string): LarderError {
  const { status } = response;
  const details = { upstream_status: status };
  if (status === 401 || status === 403) {
    // Registries answer this way for names that do not exist, too.
    return new LarderError('UPSTREAM_DENIED', `${who} answered ${status}: not found or denied`, { details });
  }
  const seconds = retryAfterOf(response);
  const headers: Record<string, string> = seconds === undefined ? {} : { 'retry-after': String(seconds) };
  if (status === 429)
    return new LarderError('RATE_LIMITED', `${who} is limiting our requests`, { details, headers });
  const code = status === 504 ? 'UPSTREAM_TIMEOUT' : 'UPSTREAM_FAILED';
  return new LarderError(code, `${who} answered ${status}`, { details, headers });
}
