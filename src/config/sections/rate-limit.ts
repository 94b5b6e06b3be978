import type { Section } from '../section.js';
import type { RateLimitConfig } from '../types.js';
import { parseTimeout } from '../values/duration.js';
import { parseCount } from '../values/simple.js';

export function readRateLimit(
  section: Section,
  repositories: ReadonlyMap<string, unknown>,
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
  return section.isPresent ? config : undefined;
}
