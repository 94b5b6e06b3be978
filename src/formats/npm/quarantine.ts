import { objectAt } from '../../common/json.js';
import { isWithheld, type Quarantine } from '../../common/quarantine.js';
import type { Packument } from './views.js';

/** The packument as it was before its withheld versions were published, as far as that can be told. */
export async function withoutWithheld(whole: Packument, quarantine: Quarantine): Promise<Packument> {
  const { rest: packument, versions: all } = whole;
  const times = objectAt(packument, 'time');
  const withheld = new Set(
    Object.keys(all).filter((version) => isWithheld(quarantine, textOf(packument.name), times[version])),
  );
  if (withheld.size === 0) return whole;
  const keep = <T>(
    entries: Record<string, T>,
    versionOf: (entry: [string, T]) => unknown,
  ): Record<string, T> =>
    Object.fromEntries(Object.entries(entries).filter((entry) => !withheld.has(textOf(versionOf(entry)))));
  const versions = keep(all, ([version]) => version);
  const { latest } = objectAt(packument, 'dist-tags');
  const tags = keep(objectAt(packument, 'dist-tags'), ([, version]) => version);
  if (typeof latest === 'string' && withheld.has(latest)) {
    const { maxSatisfying } = (await import('semver')).default;
    const allowed = Object.keys(versions);
    tags.latest =
      maxSatisfying(allowed, `<=${latest}`) ??
      maxSatisfying(allowed, '*', { includePrerelease: true }) ??
      undefined;
  }
  return { rest: { ...packument, 'dist-tags': tags, time: keep(times, ([version]) => version) }, versions };
}

/** `String` would throw on an object whose `toString` is data, or on a list that is nested very deep. */
function textOf(value: unknown): string {
  return typeof value === 'string' ? value : '';
}
