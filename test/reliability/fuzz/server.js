// The Larder under test: every format in every role, with users, policies, patterns and quarantine in the way.
import { get } from '#support/client.js';
import { startGuarded } from '#support/guarded-larder.js';
import { usersOf } from '#support/users.js';

import { startRawUpstream, UPSTREAM } from './upstream.js';

const HOSTED_ONLY = ['bucket', 'karapace'];
const CACHED_ONLY = ['deb', 'pypi', 'helm'];
const BOTH = ['generic', 'docker', 'rpm', 'alpine', 'maven', 'npm'];
const WITH_QUARANTINE = ['generic', 'maven', 'npm', 'pypi', 'helm'];
/** A `Retry-After` silences a remote for up to an hour, so each one that is sent needs a remote of its own. */
export const SPARE_REMOTES = 30;

const POLICIES = `
permit (principal in Group::"admins", action, resource);
permit (principal, action == Action::"read", resource);
forbid (principal, action, resource) when { resource.name like "*forbidden*" };
`;

/** Named for their format and type, as in `npm-local`. `npm-quarantine` is a second remote. */
function repositories() {
  const remote = {
    base_url: UPSTREAM,
    // Otherwise Larder would look up each host that it is sent to, to check its address.
    allow_private_addresses: true,
    exclude_patterns: ['^excluded/', '(?<!not-)withdrawn'],
    // Each read then meets the upstream's latest answer, and no older copy hides a refusal.
    cache: { index_ttl: 0, negative_ttl: 0, stale_on_error: false },
  };
  const all = {};
  const add = (format, role, settings) => (all[`${format}-${role}`] = { package: format, ...settings });
  for (const format of [...BOTH, ...HOSTED_ONLY]) add(format, 'local', { type: 'local' });
  for (const format of [...BOTH, ...CACHED_ONLY]) {
    add(format, 'remote', remote);
    const members = [`${format}-local`, `${format}-remote`].filter((name) => name in all);
    add(format, 'virtual', { type: 'virtual', members, default: true });
  }
  for (const format of WITH_QUARANTINE)
    add(format, 'quarantine', {
      ...remote,
      quarantine_new: true,
      quarantine_days: 7,
      quarantine_exempt_patterns: ['^ours'],
    });
  for (let index = 0; index < SPARE_REMOTES; index++)
    add('generic', `spare-${index}`, { base_url: UPSTREAM, allow_private_addresses: true });
  return all;
}

export async function startServers(t) {
  const upstream = await startRawUpstream(t);
  const config = {
    // So that X-Forwarded-* count, and each case can be a client of its own, which no other's wrong passwords lock out.
    server: { trusted_proxies: ['127.0.0.1'] },
    auth: { users: usersOf({ admin: ['admins'] }) },
    policies: POLICIES,
    log: { requests: false },
    remotes: { ...repositories(), 'proxy-check': { base_url: upstream.url } },
  };
  const larder = await startGuarded(t, config, {
    env: { HTTP_PROXY: upstream.url, HTTPS_PROXY: upstream.url },
  });

  // Only a request to a proxy names its host in the target.
  await get(`${larder.url}/api/v1/remote/proxy-check/a`);
  if (upstream.lastTarget !== `${upstream.url}/a`)
    throw new Error('Larder does not use HTTP_PROXY, so a mutated URL could lead it off this machine');
  return { larder, upstream };
}
