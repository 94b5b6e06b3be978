import t from 'tap';
import { onEachBackend } from '#support/backends.js';
import { sized } from '#support/requires.js';
import { runFaults } from './fault-run/run.js';

const missingFrom = (tally, names) => names.filter((name) => !tally[name]);

// On a busy machine it can take several times as long as on an idle one.
t.setTimeout(480_000);
t.jobs = 2;

await onEachBackend(t, 'random faults spoil no response and leave nothing behind', async (t, _, servers) => {
  if (process.platform !== 'linux') return t.skip('needs /proc');
  const requests = servers.s3 ? 1200 : sized(800, 2000);
  const report = await runFaults(t, servers, { seed: 1, requests });
  t.comment(JSON.stringify(report));

  t.strictSame(report.problems, [], 'no wrong bytes, hang, crash or logged error');
  t.strictSame(report.leftovers, [], 'no spool file, multipart upload, socket or descriptor');
  t.ok(report.outcomes.right > requests * 0.7, 'most pulls succeed all the same');
  t.ok(report.kills > 0 && report.outcomes.left > 0, 'processes were killed and clients left');
  t.strictSame(missingFrom(report.rightByKind, ['blob', 'file', 'tag', 'index', 'large', 'range']), []);
  t.strictSame(missingFrom(report.upstreamFaults, ['error', 'reset', 'cut', 'slow', 'corrupt']), []);
});
