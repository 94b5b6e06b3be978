// What the chart makes of values, and what its public templates give a parent chart, as `helm template` renders them.
import { cpSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { parse, parseAllDocuments, stringify } from 'yaml';

import { attempt } from '#support/processes.js';
import { scratchDir } from '#support/scratch.js';

import { leavesOf } from './documents.js';
import { Offers } from './offers.js';

const WORKLOADS = ['StatefulSet', 'Deployment', 'DaemonSet'];

/** What a value can turn off, so that its absence is a trait too. */
const OPTIONAL_PARTS = [
  'workload',
  'Service',
  'ServiceAccount',
  'PersistentVolumeClaim',
  'PersistentVolumeClaim.metadata.annotations.helm.sh/resource-policy',
  'PodDisruptionBudget',
  'HorizontalPodAutoscaler',
  'Ingress',
  'ServiceMonitor',
];

/** Kubernetes refuses an upgrade that changes these, even by adding to them. So each is compared whole. */
const IMMUTABLE = {
  workload: ['selector', 'serviceName', 'podManagementPolicy', 'volumeClaimTemplates'],
  PersistentVolumeClaim: [
    'accessModes',
    'storageClassName',
    'volumeMode',
    'volumeName',
    'selector',
    'resources',
  ],
  Service: ['clusterIP'],
};

const PARENT_CHART = {
  apiVersion: 'v2',
  name: 'parent',
  version: '1.0.0',
  dependencies: [{ name: 'larder', version: '*', condition: 'larder.enabled' }],
};

/** A copy of the checkout's chart, inside a parent chart that has no templates yet. */
function stageChart(t, { root }) {
  const dir = scratchDir(t);
  const chart = join(dir, 'parent/charts/larder');
  cpSync(join(root, 'helm/larder'), chart, { recursive: true });
  writeFileSync(join(dir, 'parent/Chart.yaml'), stringify(PARENT_CHART));
  mkdirSync(join(dir, 'parent/templates'));
  let files = 0;

  /** `{ objects }` by kind, or `{ failure }`. */
  async function render(path, values) {
    const file = `values-${files++}.yaml`;
    writeFileSync(join(dir, file), stringify(values));
    const command = ['helm', 'template', 'cache', path, '--namespace', 'tools', '--values', file];
    const { code, stdout, stderr } = await attempt(command, { cwd: dir, env: { HOME: dir } });
    if (code !== 0) return { failure: `fails: ${stderr.trim()}` };
    const objects = parseAllDocuments(stdout).map((document) => document.toJS());
    const nameOf = ({ kind }) => (WORKLOADS.includes(kind) ? 'workload' : kind);
    return { objects: Object.fromEntries(objects.filter(Boolean).map((object) => [nameOf(object), object])) };
  }

  return { dir, chart, render };
}

/** Without what changes from one version to the next. */
function traitsOf(document, { manifest }) {
  // 127.0.0.1 must not read as version 7.0.0.
  const version = new RegExp(`(?<![\\d.])${manifest.version.replaceAll('.', '\\.')}(?![\\d.])`, 'g');
  return leavesOf(document, { nameOf: (item) => item?.name }).map(([path, value]) =>
    /checksum\/[\w-]+$/.test(path)
      ? `${path} is set`
      : `${path} = ${String(value).trim().replace(version, '<version>')}`,
  );
}

/** What an upgrade has to leave exactly as it is. A `subPath` on the data's mount would hide the store. */
function fixedPartsOf(objects, checkout) {
  const parts = Object.entries(IMMUTABLE)
    .filter(([kind]) => objects[kind])
    .flatMap(([kind, fields]) => fields.map((field) => [`${kind}.spec.${field}`, objects[kind].spec[field]]));
  const mounts = objects.workload?.spec.template.spec.containers.flatMap((each) => each.volumeMounts ?? []);
  if (mounts) parts.push(["the data's mount", mounts.find(({ name }) => name === 'larder-data')]);
  return parts.map(([name, value = '(unset)']) => {
    const leaves = traitsOf(value, checkout).map((leaf) => leaf.replace(/^(\[\])? = /, ''));
    return `${name} stays ${leaves.sort().join(', ')}`;
  });
}

/** `cases` are values by name. Gives the list of offers, and the text of the config that each case renders. */
export async function observeChart(t, checkout, cases) {
  const { chart, render } = stageChart(t, checkout);
  // `helm upgrade --reuse-values` puts the release's defaults in the place of today's, so a new value is missing.
  const reused = stageChart(t, checkout).chart;
  writeFileSync(join(reused, 'values.yaml'), stringify(cases.defaults));
  const offers = new Offers();
  const configs = {};
  for (const [name, values] of Object.entries(cases)) {
    const { objects, failure } = await render(name === 'defaults' ? reused : chart, values);
    if (failure) {
      offers.add(name, failure);
      continue;
    }
    const { data } = objects.ConfigMap;
    configs[name] = data['config.yaml'];
    data['config.yaml'] = parse(configs[name]);
    const traits = traitsOf(objects, checkout);
    const absent = OPTIONAL_PARTS.filter(
      (part) => !traits.some((trait) => trait.startsWith(`${part}.`) || trait.startsWith(`${part} `)),
    );
    offers.add(
      name,
      'renders',
      ...traits,
      ...fixedPartsOf(objects, checkout),
      ...absent.map((part) => `has no ${part}`),
    );
  }
  return { offers: offers.list(), configs };
}

/** Includes each `larder.sidecar.*` template as a parent chart does. */
export async function observeTemplates(t, checkout, values) {
  const { dir, chart, render } = stageChart(t, checkout);
  const names = readdirSync(join(chart, 'templates'), { recursive: true })
    .filter((file) => file.endsWith('.tpl'))
    .map((file) => readFileSync(join(chart, 'templates', file), 'utf8'))
    .flatMap((text) => [...text.matchAll(/define "(larder\.sidecar\.[^"]+)"/g)].map(([, name]) => name));
  const includes = names.map((name) => `${name}: {{ include "${name}" .Subcharts.larder | toJson }}`);
  writeFileSync(join(dir, 'parent/templates/included.yaml'), ['kind: Included', ...includes].join('\n'));

  const { objects, failure } = await render('./parent', { larder: values });
  const offers = new Offers();
  for (const name of names)
    offers.add(name, ...(failure ? [failure] : traitsOf({ text: parse(objects.Included[name]) }, checkout)));
  return offers.list();
}
