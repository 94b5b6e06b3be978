import { LarderError } from '../common/errors.js';
import { matches, type Pattern } from '../common/pattern.js';
import { otherSpellingsOf } from '../common/spellings.js';
import type { RemoteConfig } from '../config/types.js';
import type { Resource } from './resource.js';

export function matchesAny(patterns: readonly Pattern[], subjects: readonly string[]): boolean {
  return patterns.some((pattern) => subjects.some((subject) => matches(pattern, subject)));
}

/** A file's whole path, and the same without GitHub's `owner/repo/`. */
export function filePatternSubjects(path: readonly string[]): string[] {
  return path.length > 2 ? [path.join('/'), path.slice(2).join('/')] : [path.join('/')];
}

/** Whether the patterns may refuse one image and allow another. */
export function isRestricted({ includePatterns, excludePatterns, includeOverrides }: RemoteConfig): boolean {
  return includePatterns.length > 0 || excludePatterns.length > 0 || includeOverrides.length > 0;
}

export function checkPatterns(
  config: RemoteConfig,
  { patternSubjects: subjects, isAlwaysIncluded }: Pick<Resource, 'patternSubjects' | 'isAlwaysIncluded'>,
): void {
  const [path] = subjects;
  if (path === undefined || !isRestricted(config)) return;
  const others = otherSpellingsOf(path);
  const override = config.includeOverrides.find(({ prefix }) =>
    [path, ...others].some((each) => `${each}/`.startsWith(`${prefix}/`)),
  );
  const included = isAlwaysIncluded ? [] : (override?.includePatterns ?? config.includePatterns);
  if (included.length > 0 && !matchesAny(included, subjects))
    throw blocked(config, path, 'not among the include_patterns');
  const everyReading = [...subjects, ...others.flatMap((each) => filePatternSubjects(each.split('/')))];
  if (matchesAny(config.excludePatterns, everyReading))
    throw blocked(config, path, 'among the exclude_patterns');
}

function blocked({ name }: RemoteConfig, path: string, why: string): LarderError {
  return new LarderError('PERMISSION_DENIED', `${path} is ${why} of ${name}`, {
    details: { repository: name, path },
  });
}
