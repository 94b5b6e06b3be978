import { type JsonObject, objectAt } from '../../common/json.js';
import { isWithheld, type Quarantine } from '../../common/quarantine.js';

/** The packument as it was before its withheld versions were published, as far as that can be told. */
export async function withoutWithheld(packument: JsonObject, quarantine: Quarantine): Promise<JsonObject> {
  const times = objectAt(packument, 'time');
  const all = objectAt(packument, 'versions');
  const withheld = new Set(
    Object.keys(all).filter((version) => isWithheld(quarantine, String(packument.name), times[version])),
  );
  if (withheld.size === 0) return packument;
  const keep = (entries: JsonObject, versionOf: (entry: [string, unknown]) => unknown): JsonObject =>
    Object.fromEntries(Object.entries(entries).filter((entry) => !withheld.has(String(versionOf(entry)))));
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
  return { ...packument, 'dist-tags': tags, versions, time: keep(times, ([version]) => version) };
}
