import { randomUUID } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { accepts, run, startProcess } from '../processes.js';
import { freePort } from '../scratch.js';

export const S3_KEYS = { accessKey: 'larder-test', secretKey: 'larder-test-secret' };

const LOGS = [
  'ms',
  'rgw',
  'osd',
  'objecter',
  'objclass',
  'optracker',
  'throttle',
  'auth',
  'monc',
  'finisher',
];

function settings(dir, clusterId, monitor) {
  return {
    fsid: clusterId,
    mon_host: monitor,
    public_addr: '127.0.0.1',
    cluster_addr: '127.0.0.1',
    auth_cluster_required: 'none',
    auth_service_required: 'none',
    auth_client_required: 'none',
    ms_mon_client_mode: 'crc',

    run_dir: dir,
    crash_dir: dir,
    mon_data: join(dir, 'monitor'),
    osd_data: join(dir, 'osd'),
    rgw_data: dir,
    admin_socket: '""',
    log_to_file: false,
    mon_cluster_log_to_file: false,
    mon_data_avail_crit: 0,

    // One copy of everything, in memory.
    osd_objectstore: 'memstore',
    memstore_device_bytes: 16 * 2 ** 30,
    mon_allow_pool_size_one: true,
    osd_crush_chooseleaf_type: 0,
    osd_pool_default_size: 1,
    osd_pool_default_min_size: 1,
    osd_pool_default_pg_num: 1,
    osd_pool_default_pgp_num: 1,
    osd_pool_default_pg_autoscale_mode: 'off',
    osd_class_load_list: '*',
    osd_class_default_list: '*',

    // Most of the start-up time is the monitor batching changes, one second for each new pool.
    paxos_propose_interval: 0.02,
    paxos_min_wait: 0.01,

    // Ceph writes these into a log in memory, which costs as much as the work that they describe.
    ...Object.fromEntries(LOGS.map((name) => [`debug_${name}`, '0/0'])),
    ms_crc_data: false,
    ms_async_op_threads: 1,
    osd_op_num_shards: 1,
    osd_enable_op_tracker: false,

    rgw_enable_gc_threads: false,
    rgw_enable_lc_threads: false,
    rgw_enable_quota_threads: false,
    rgw_run_sync_thread: false,
    rgw_dynamic_resharding: false,
    rgw_override_bucket_index_max_shards: 1,
    rgw_thread_pool_size: 32,
  };
}

/** One monitor, one storage daemon, one S3 user and a gateway. Pushes the daemons onto `daemons` as they start. */
export async function startCluster(dir, daemons) {
  const [clusterId, osdId, port] = [randomUUID(), randomUUID(), await freePort()];
  const monitorAddress = `v2:127.0.0.1:${port}`;
  const configPath = join(dir, 'ceph.conf');
  const lines = Object.entries(settings(dir, clusterId, monitorAddress)).map((pair) => pair.join(' = '));
  writeFileSync(configPath, ['[global]', ...lines, ''].join('\n'));
  for (const folder of ['monitor', 'osd']) mkdirSync(join(dir, folder));
  const options = { cwd: dir, env: { CEPH_CONF: configPath } };

  await run(
    ['monmaptool', '--create', '--fsid', clusterId, '--addv', 'a', `[${monitorAddress}]`, 'map'],
    options,
  );
  await run(['ceph-mon', '--id', 'a', '--mkfs', '--monmap', 'map'], options);
  const monitor = startProcess(['ceph-mon', '--id', 'a', '--foreground'], options);
  daemons.push(monitor);
  await monitor.ready(() => accepts(port));

  await run(['ceph', 'osd', 'new', osdId], options);
  await run(['ceph-osd', '--id', '0', '--mkfs', '--osd-uuid', osdId], options);
  daemons.push(startProcess(['ceph-osd', '--id', '0', '--foreground'], options));

  const user = ['--uid', 'test', '--display-name', 'test', '--max-buckets', '0'];
  const keys = ['--access-key', S3_KEYS.accessKey, '--secret-key', S3_KEYS.secretKey];
  await run(['radosgw-admin', 'user', 'create', ...user, ...keys], options);
  const gatewayPort = await freePort();
  daemons.push(await startGateway(configPath, gatewayPort, { caches: true }));
  return { configPath, gatewayPort };
}

/**
 * One that caches spares itself several reads for each request. It waits for all that watch its control objects to
 * confirm a change, though, so the others, which get paused and killed, are given a control object of their own.
 */
export async function startGateway(configPath, port, { caches }) {
  const apart = caches ? [] : ['--rgw-cache-enabled=false', '--rgw-num-control-oids=0'];
  const flags = [...apart, '--rgw-frontends', `beast endpoint=127.0.0.1:${port}`];
  const gateway = startProcess(['radosgw', '--foreground', ...flags], { env: { CEPH_CONF: configPath } });
  await gateway.ready(() => accepts(port));
  return gateway;
}
