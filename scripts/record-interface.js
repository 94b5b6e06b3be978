#!/usr/bin/env node
// Records what a release offers, for test/promises/offered.test.js. See docs/releasing.md.
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';

import { format, resolveConfig } from 'prettier';
import { parse, stringify } from 'yaml';

import { findProgram } from '#support/programs.js';
import { scratchDir } from '#support/scratch.js';

import { withTeardown } from '../bench/with-teardown.js';
import { openCheckout } from '../test/promises/offered/checkout.js';
import { gapsIn } from '../test/promises/offered/completeness.js';
import { observeConfigs } from '../test/promises/offered/config.js';
import { leavesOf } from '../test/promises/offered/documents.js';
import { FILES, observeBuild, observeHelm } from '../test/promises/offered/observe.js';
import { missingFrom } from '../test/promises/offered/offers.js';

const PROMISES = fileURLToPath(new URL('../test/promises', import.meta.url));
const SAMPLES = join(PROMISES, 'offered/samples');

/** In every case: the objects' identities, what an upgrade may not change, and the way to the store. */
const HELD_ALWAYS = /^renders$|^fails|^\w+\.(kind|metadata\.name) | stays |\.storage\.path |\.claimName /;
/** Of what the chart renders unasked: what others refer to, and what keeps the store and lets Larder read it. */
const HELD_DEFAULTS = [
  /^has no |^(workload|Service)\.spec\.(selector|ports|type)\b|\.(mountPath|containerPort) /,
  /\/resource-policy |\.(runAsUser|runAsGroup|fsGroup) |\.remotes\.[^.]+\.package /,
];
/** What comes along with a value's effect, and is the chart's own business. */
const INCIDENTAL = /\.labels\.(helm\.sh\/chart|app\.kubernetes\.io\/(version|managed-by)) |\.rollingUpdate\./;
/** Defaults in a template's text that a later release may tune. */
const TUNABLE = /\.resources\.|Seconds = |Threshold = /;

async function writeFormatted(filepath, text) {
  writeFileSync(filepath, await format(text, { ...(await resolveConfig(import.meta.url)), filepath }));
}

/** The samples are copied, since they go on growing and a release's must not. */
async function writeInputs(release, folder) {
  cpSync(join(SAMPLES, 'config'), join(folder, FILES.configs), { recursive: true });
  writeFileSync(join(folder, FILES.configs, 'shipped.yaml'), release.read('config/remotes.yaml'));
  const defaults = stringify({ defaults: parse(release.read('helm/larder/values.yaml')) });
  const samples = readFileSync(join(SAMPLES, 'chart-values.yaml'), 'utf8');
  await writeFormatted(join(folder, FILES.values), `${samples}\n# The release's values.yaml.\n${defaults}`);
}

/** Each costs the test a process, so a config with no key that the others lack is left out. */
async function writeChartConfigs(configs, folder) {
  const seen = new Set();
  const byLength = Object.entries(configs).sort(([, a], [, b]) => b.length - a.length);
  for (const [name, text] of byLength) {
    const keys = leavesOf(parse(text)).map(([path]) => path);
    if (keys.every((key) => seen.has(key))) continue;
    for (const key of keys) seen.add(key);
    await writeFormatted(join(folder, FILES.configs, `chart-${name}.yaml`), text);
  }
}

function keepTraits(list, isKept) {
  return Object.fromEntries(
    Object.entries(list).map(([subject, traits]) => [
      subject,
      traits.filter((trait) => isKept(trait, subject)),
    ]),
  );
}

/** A case promises what its values changed, which leaves the rest of the manifests free to improve. */
function promisedBy({ chart, templates }) {
  const isPromised = (trait, name) =>
    ['defaults', 'no-values'].includes(name)
      ? HELD_DEFAULTS.some((pattern) => pattern.test(trait))
      : !(chart.defaults.includes(trait) || INCIDENTAL.test(trait));
  return {
    chart: keepTraits(chart, (trait, name) => HELD_ALWAYS.test(trait) || isPromised(trait, name)),
    templates: keepTraits(templates, (trait) => !TUNABLE.test(trait)),
  };
}

/** A new probe may add to a release's lists. Nothing may take from them. */
function lossesFrom(path, lists) {
  if (!existsSync(path)) return [];
  return Object.entries(JSON.parse(readFileSync(path, 'utf8')))
    .flatMap(([kind, promised]) => missingFrom(lists[kind] ?? {}, promised))
    .map((loss) => `Already promised by this version: ${loss}`);
}

/** Gives the lines of a refusal, if it has written nothing. */
async function record(t, release, destination) {
  const folder = scratchDir(t);
  await writeInputs(release, folder);
  const helm = await observeHelm(t, release, folder);
  await writeChartConfigs(helm.configs, folder);
  const lists = {
    ...(await observeBuild(t, release)),
    configs: await observeConfigs(t, release, join(folder, FILES.configs)),
    ...promisedBy(helm),
  };
  const losses = lossesFrom(join(destination, FILES.list), lists);
  if (losses.length > 0) return [...losses, '\nNothing was recorded. Mend the product, and not the record.'];
  const gaps = await gapsIn(t, release, folder, lists);
  if (gaps.length > 0)
    return [...gaps, '\nNothing was recorded. Extend or mend the probes in test/promises/offered/.'];

  await writeFormatted(join(folder, FILES.list), JSON.stringify(lists, null, 2));
  mkdirSync(destination, { recursive: true });
  for (const name of Object.values(FILES)) {
    rmSync(join(destination, name), { recursive: true, force: true });
    cpSync(join(folder, name), join(destination, name), { recursive: true });
  }
  for (const [kind, list] of Object.entries(lists)) console.log(`${kind}: ${Object.keys(list).length}`);
  return [];
}

function fail(message) {
  console.error(message);
  process.exit(1);
}

const [path, ...extra] = process.argv.slice(2);
if (!path || path.startsWith('-') || extra.length > 0)
  fail('Usage: node scripts/record-interface.js <built checkout of a release>');
if (!existsSync(join(path, 'dist'))) fail(`${path} is not a built checkout. Run \`npm ci\` there.`);
if (!findProgram('helm')) fail('Put Helm 3.13 or later on PATH.');

const release = openCheckout(path);
const destination = join(PROMISES, 'releases', release.manifest.version);
const refusal = await withTeardown((t) => record(t, release, destination));
if (refusal.length > 0) fail(refusal.join('\n'));
console.log(`Recorded in ${relative('.', destination)}`);
