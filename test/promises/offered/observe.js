// The recorder and the test both look at a build through these two functions, so their lists can be compared.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';

import { parse } from 'yaml';

import { observeChart, observeTemplates } from './chart.js';
import { observeCommands } from './commands.js';
import { observeEnvironment } from './environment.js';
import { observeImage, observePackage } from './packaging.js';
import { observeServer } from './server.js';

/** In a release's folder. */
export const FILES = {
  list: 'interface.json',
  configs: 'interface-configs',
  values: 'interface-chart-values.yaml',
};

/** Lists of offers by kind, for the kinds that need none of a release's files. */
export async function observeBuild(t, checkout) {
  const [server, commands, environment, npmPackage] = await Promise.all([
    observeServer(t, checkout),
    observeCommands(checkout),
    observeEnvironment(t, checkout),
    observePackage(checkout),
  ]);
  return { ...server, commands, environment, package: npmPackage, image: observeImage(checkout) };
}

/** Needs Helm. `configs` are the texts that the chart renders. */
export async function observeHelm(t, checkout, releaseFolder) {
  const cases = parse(readFileSync(join(releaseFolder, FILES.values), 'utf8'));
  const [{ offers: chart, configs }, templates] = await Promise.all([
    observeChart(t, checkout, cases),
    observeTemplates(t, checkout, cases.sidecar),
  ]);
  return { chart, templates, configs };
}
