import { spawn } from 'node:child_process';
import { connect } from 'node:net';
import { json } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';

import { accepts } from '../processes.js';
import { until } from '../scratch.js';

const KEEPER = fileURLToPath(new URL('keeper.js', import.meta.url));

/**
 * This run's cluster: `{ configPath, gatewayPort }`. The first test to ask starts it, and it ends with the
 * runner, or with this process when a file is run alone.
 */
export async function sharedCluster() {
  const owner =
    process.env.LARDER_TEST_RUN ?? (process.env.TAP_CHILD_ID === undefined ? process.pid : process.ppid);
  const socketName = `larder-test-ceph-${owner}`;
  const socketPath = `\0${socketName}`;

  if (!(await accepts(socketPath))) {
    const command = ['-u', 'NODE_OPTIONS', process.execPath, KEEPER, socketName, String(owner)];
    spawn('env', command, { detached: true, stdio: 'ignore' }).unref();
    await until(() => accepts(socketPath));
  }
  const { error, output, ...cluster } = await json(connect(socketPath));
  if (error) throw Object.assign(new Error(`Ceph: ${error}`), { output });
  return cluster;
}
