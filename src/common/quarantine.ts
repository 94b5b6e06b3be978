import { matches, type Pattern } from './pattern.js';

/** What an index has to leave out. It can be passed to a worker thread. */
export interface Quarantine {
  /** What was published after this is withheld. */
  cutoff: number;
  exempt: Pattern[];
}

/** Undefined for anything but a date. One without a zone is taken as UTC. */
export function parseTime(value: unknown): number | undefined {
  if (typeof value !== 'string' || !/^\d{4}-\d\d-\d\d/.test(value)) return undefined;
  const time = Date.parse(/[T ][\d:.]+$/.test(value) ? `${value}Z` : value);
  return Number.isNaN(time) ? undefined : time;
}

/** What has no publish time is not withheld. */
export function isWithheld(quarantine: Quarantine | undefined, name: string, published: unknown): boolean {
  return (
    quarantine !== undefined &&
    (parseTime(published) ?? 0) > quarantine.cutoff &&
    !quarantine.exempt.some((pattern) => matches(pattern, name))
  );
}
