// Names the files of which the last `make coverage` ran less than nine lines in ten.
import { readFileSync } from 'node:fs';
import { relative } from 'node:path';

const THIN = 90;

const { total, ...files } = JSON.parse(readFileSync('coverage/coverage-summary.json', 'utf8'));
const thin = Object.entries(files).filter(([, { lines }]) => lines.pct < THIN);
for (const [path, { lines }] of thin.sort(([, a], [, b]) => a.lines.pct - b.lines.pct))
  console.log(`${lines.pct.toFixed(0).padStart(3)}%  src/${relative('dist', path).replace(/\.js$/, '.ts')}`);
console.log(`${total.lines.pct}% of lines and ${total.branches.pct}% of branches; see coverage/index.html`);
