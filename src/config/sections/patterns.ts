import type { Pattern } from '../../common/pattern.js';
import type { Section } from '../section.js';
import type { RemoteConfig } from '../types.js';
import { translatePythonRegex } from '../values/python-regex.js';
import { parseVerbatim } from '../values/simple.js';

type Patterns = Pick<
  RemoteConfig,
  'includePatterns' | 'excludePatterns' | 'indexPatterns' | 'includeOverrides'
>;

export function readPatterns(remote: Section): Patterns {
  return {
    includePatterns: readIncludeList(remote),
    excludePatterns: readList(remote, 'exclude_patterns'),
    indexPatterns: readList(remote, 'index_patterns'),
    includeOverrides: readOverrides(remote),
  };
}

export function readList(section: Section, key: string): Pattern[] {
  const patterns = section.list(key, (text) => translatePythonRegex(parseVerbatim(text)));
  if (patterns.some(({ source }) => /^(\^|\\A)\/(?![?*])/.test(source))) {
    section.warn(
      "has a pattern that starts with '^/', but paths have no leading slash. Remove the slash.",
      key,
    );
  }
  return patterns;
}

function readIncludeList(section: Section): Pattern[] {
  const key = 'include_patterns';
  const patterns = readList(section, key);
  const kind = section.kindOf(key);
  if (patterns.length === 0 && (kind === 'empty' || kind === 'text')) {
    section.warn('is empty, so every path is allowed. Add a pattern, or write [] if that is meant.', key);
  }
  return patterns;
}

function readOverrides(remote: Section): RemoteConfig['includeOverrides'] {
  if (remote.kindOf('repositories') === 'list') {
    remote.ignore(
      'repositories',
      'as in ArtifactAPI, a list here restricts nothing, and include_patterns does',
    );
    return [];
  }
  const overrides = new Map<string, Pattern[]>();
  for (const [path, override] of remote.section('repositories').namedSections()) {
    const prefix = path.trim().replace(/^\/+|(?<!\/)\/+$/g, '');
    const includePatterns = readIncludeList(override);
    if (prefix === '' || overrides.has(prefix)) {
      override.problem('is an empty or repeated prefix. Write each owner/repo once.');
    } else if (override.kindOf('include_patterns') === undefined) {
      override.warn("has no include_patterns, so the remote's own apply. Add some, or remove it.");
    } else {
      overrides.set(prefix, includePatterns);
    }
  }
  return [...overrides]
    .map(([prefix, includePatterns]) => ({ prefix, includePatterns }))
    .sort((a, b) => b.prefix.length - a.prefix.length);
}
