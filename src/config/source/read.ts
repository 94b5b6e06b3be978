import { ConfigError } from '../errors.js';
import { formatOrigin, type Report } from '../report.js';
import { showName } from '../suggest.js';
import { listConfigFiles, readConfigFile } from './files.js';
import { getAt, type MapNode, setAt, type Tree } from './tree.js';
import { parseYaml } from './yaml.js';

const REPOSITORY_SECTIONS = ['remotes', 'locals', 'virtuals'];
const ANCHOR_HOLDER = /^(x-|\.)/;

/** The settings of a file, or of a directory's files merged in name order. */
export async function readSettings(path: string, report: Report): Promise<MapNode> {
  const files = listConfigFiles(path);
  if (files.length === 0) throw new ConfigError([`${path}: holds no *.yaml or *.yml file. Add one.`]);

  let merged: MapNode | undefined;
  for (const file of files) {
    const tree = parseYaml(await readConfigFile(file), file, report);
    if (!tree) continue;
    for (const key of tree.entries.keys()) if (ANCHOR_HOLDER.test(key)) tree.entries.delete(key);
    moveTopLevelS3(tree, report);
    if (merged) mergeInto(merged, tree, [], report);
    else merged = tree;
  }
  report.throwIfProblems();
  // Refused, so that a truncated file cannot remove every repository on reload.
  if (!merged) throw new ConfigError([`${path}: is empty. Add a 'remotes:' section.`]);
  return merged;
}

/** ArtifactAPI's example file has `s3` at the top level. */
function moveTopLevelS3(tree: MapNode, report: Report): void {
  const s3 = tree.entries.get('s3');
  if (!s3) return;
  tree.entries.delete('s3');
  if (getAt(tree, ['storage', 's3'])) {
    report.problem(
      s3.origin,
      's3',
      'is the old spelling of storage.s3, which is also set. Keep one of them.',
    );
  } else {
    setAt(tree, ['storage', 's3'], s3);
  }
}

function mergeInto(target: MapNode, later: MapNode, path: string[], report: Report): void {
  const holdsRepositories = REPOSITORY_SECTIONS.includes(path.join('.'));
  for (const [key, value] of later.entries) {
    const earlier: Tree | undefined = target.entries.get(key);
    if (earlier && holdsRepositories) {
      const message = `replaces the one at ${formatOrigin(earlier.origin)}. Rename one to keep both.`;
      report.warn(value.origin, [...path, showName(key)].join('.'), message);
      target.entries.set(key, value);
    } else if (earlier?.kind === 'map' && value.kind === 'map') {
      mergeInto(earlier, value, [...path, key], report);
    } else if (!earlier || value.kind !== 'empty') {
      target.entries.set(key, value);
    }
  }
}
