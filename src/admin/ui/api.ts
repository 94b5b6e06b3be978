import type { Contents, Overview, PurgeReport, SetUp } from '../api-types.js';

// Relative, so that the page works under a proxy's path prefix.
const ROOT = new URL('../api/v1/admin/', location.href);
const TOKEN_KEY = `larder-token ${ROOT.pathname}`;
const OVERVIEW_TIMEOUT = 15_000;

type Query = Record<string, string | undefined>;

export class ApiError extends Error {
  constructor(
    message: string,
    readonly status?: number,
  ) {
    super(message);
  }
}

async function call<T>(path: string, query: Query = {}, init: RequestInit = {}, login?: string): Promise<T> {
  const url = new URL(path, ROOT);
  for (const [name, value] of Object.entries(query))
    if (value !== undefined) url.searchParams.set(name, value);
  const token = sessionStorage.getItem(TOKEN_KEY);
  const authorization = login ?? (token && `Bearer ${token}`);
  // With X-Requested-With a 401 has no challenge, so the browser opens no dialog of its own.
  const headers = { 'x-requested-with': 'larder', ...(authorization && { authorization }) };
  const response = await fetch(url, { ...init, headers }).catch(() => {
    throw new ApiError('Larder does not answer. Check that it is running and that you can reach it');
  });
  const body = (await response.json().catch(() => null)) as { error?: { message?: string } } | null;
  // A long job that fails does so under the status 200.
  if (response.ok && body && !body.error) return body as T;
  const fallback = `The answer (status ${response.status}) is not Larder's. Check the proxy in front of it`;
  throw new ApiError(body?.error?.message ?? fallback, response.status);
}

export function getOverview(): Promise<Overview> {
  return call('overview', {}, { signal: AbortSignal.timeout(OVERVIEW_TIMEOUT) });
}

export function getSetUp(repository: string): Promise<SetUp> {
  return call(`repositories/${repository}/set-up`);
}

export function getContents(repository: string, query: Query, signal: AbortSignal): Promise<Contents> {
  return call(`repositories/${repository}/contents`, query, { signal });
}

/** Without a name, all that the repository has cached. */
export async function purge(
  repository: string,
  name: string | undefined,
  dryRun: boolean,
): Promise<{ objects: number; bytes: number }> {
  const report = await call<PurgeReport>(
    'purge',
    { repository, name, dry_run: String(dryRun) },
    { method: 'POST' },
  );
  return report.repositories[repository] ?? { objects: 0, bytes: 0 };
}

export async function signIn(name: string, password: string): Promise<void> {
  const login = btoa(String.fromCharCode(...new TextEncoder().encode(`${name}:${password}`)));
  const { token } = await call<{ token: string }>('session', {}, { method: 'POST' }, `Basic ${login}`);
  sessionStorage.setItem(TOKEN_KEY, token);
}

/** Returns whether there was a session. */
export function signOut(): boolean {
  const hadToken = sessionStorage.getItem(TOKEN_KEY) !== null;
  sessionStorage.removeItem(TOKEN_KEY);
  return hadToken;
}
