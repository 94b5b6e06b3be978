import { LarderError } from '../common/errors.js';
import type { Pattern, RemoteConfig } from '../config/types.js';
import type { Resource } from './resource.js';

export function matchesAny(patterns: readonly Pattern[], subjects: readonly string[]): boolean {
  return patterns.some(({ regex }) => subjects.some((subject) => regex.test(subject)));
}

/** A file's whole path, and the same without GitHub's `owner/repo/`. */
export function filePatternSubjects(path: readonly string[]): string[] {
  return path.length > 2 ? [path.join('/'), path.slice(2).join('/')] : [path.join('/')];
}

export function checkPatterns(
  config: RemoteConfig,
  { patternSubjects: subjects, isAlwaysIncluded }: Resource,
): void {
  const [path] = subjects;
  if (path === undefined) return;
  const override = config.includeOverrides.find(({ prefix }) => `${path}/`.startsWith(`${prefix}/`));
  const included = isAlwaysIncluded ? [] : (override?.includePatterns ?? config.includePatterns);
  if (included.length > 0 && !matchesAny(included, subjects))
    throw blocked(config, path, 'not among the include_patterns');
  if (matchesAny(config.excludePatterns, subjects)) throw blocked(config, path, 'among the exclude_patterns');
}

function blocked({ name }: RemoteConfig, path: string, why: string): LarderError {
  return new LarderError('PERMISSION_DENIED', `${path} is ${why} of ${name}`, {
    details: { repository: name, path },
  });
}
