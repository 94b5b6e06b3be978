import type { Section } from '../section.js';
import { nearest, showName } from '../suggest.js';
import type { Config, RateLimitConfig } from '../types.js';
import { parseTimeout } from '../values/duration.js';
import { parseCount } from '../values/simple.js';

export function readRateLimit(
  section: Section,
  { repositories, auth }: Pick<Config, 'repositories' | 'auth'>,
): RateLimitConfig | undefined {
  const counts = (key: string): Map<string, number> => {
    const map = section.section(key);
    return new Map(map.keys().map((name) => [name, map.value(name, parseCount) ?? 0]));
  };
  const config = {
    window: section.value('window', parseTimeout) ?? 60_000,
    anonymous: section.value('anonymous', parseCount),
    authenticated: section.value('authenticated', parseCount),
    groups: counts('groups'),
    repositories: counts('repositories'),
  };
  for (const name of config.repositories.keys()) {
    if (!repositories.has(name))
      section.problem(`no repository is named ${name}. Define it, or remove it.`, 'repositories');
  }
  const groups = [...(auth?.users.values() ?? [])].flatMap((user) => user.groups);
  for (const name of config.groups.keys()) {
    if (groups.includes(name)) continue;
    const suggestion = nearest(name, groups);
    section.warn(
      `no user is in a group named ${showName(name)}. ${suggestion ? `Did you mean ${suggestion}?` : 'Add one, or remove it.'}`,
      'groups',
    );
  }
  return section.isPresent ? config : undefined;
}
