// Each contender is one process. Starting one gives `{ url, headers, peakMiB() }`.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

import { stringify } from 'yaml';

import { accepts, startProcess } from '#support/processes.js';
import { freePort, scratchDir } from '#support/scratch.js';

const local = (path) => fileURLToPath(new URL(path, import.meta.url));
const TOKEN = 'a-token-for-the-benchmark';

/** `prepare(dir, port)` writes any config and returns the command. Its output goes to a file, as a real log would. */
async function start(scope, prepare, headers = {}) {
  const [dir, port] = [scratchDir(scope), await freePort()];
  const command = ['sh', '-c', 'exec "$@" >output.log', 'sh', ...prepare(dir, port)];
  const server = startProcess(command, { cwd: dir, env: { AWS_EC2_METADATA_DISABLED: 'true' } });
  scope.teardown(() => server.kill());
  await server.ready(() => accepts(port));
  const peakMiB = () =>
    Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${server.child.pid}/status`, 'utf8'))[1]) / 1024;
  return { url: `http://127.0.0.1:${port}`, headers, peakMiB };
}

function written(dir, name, text) {
  writeFileSync(join(dir, name), text);
  return join(dir, name);
}

export function startLarder(scope, config, { policy } = {}) {
  const auth = policy && {
    users: { bench: { tokens: [TOKEN], groups: ['builders'] } },
    policy_file: 'policies.cedar',
  };
  const prepare = (dir, port) => {
    if (policy) written(dir, 'policies.cedar', policy);
    const path = written(dir, 'remotes.yaml', stringify({ log: { requests: false }, auth, ...config }));
    return [
      process.execPath,
      local('../../dist/cli/main.js'),
      'serve',
      '--config',
      path,
      '--listen',
      `127.0.0.1:${port}`,
    ];
  };
  return start(scope, prepare, policy && { authorization: `Bearer ${TOKEN}` });
}

export function mirrorOf(upstream) {
  return {
    remotes: {
      hub: { package: 'docker', base_url: upstream.url, default: true, cache: { index_ttl: '1h' } },
    },
  };
}

export function startNginx(scope, upstream) {
  const config = (dir, port) => `
    daemon off; master_process off; worker_processes 1; pid nginx.pid; error_log stderr;
    events { worker_connections 4096; }
    http {
      access_log off; sendfile on; keepalive_requests 1000000000;
      ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${dir}/${kind};`).join(' ')}
      proxy_cache_path ${dir}/cache keys_zone=cache:10m use_temp_path=off;
      server {
        listen 127.0.0.1:${port};
        location / { proxy_pass ${upstream.url}; proxy_cache cache; proxy_cache_lock on; proxy_cache_valid 200 1h; }
      }
    }`;
  return start(scope, (dir, port) => [
    'nginx',
    '-e',
    'stderr',
    '-p',
    dir,
    '-c',
    written(dir, 'nginx.conf', config(dir, port)),
  ]);
}

/** Without `upstream`, it hosts. */
export function startDistribution(scope, upstream) {
  const config = (dir, port) => ({
    version: 0.1,
    log: { level: 'error', accesslog: { disabled: true } },
    http: { addr: `127.0.0.1:${port}` },
    storage: { filesystem: { rootdirectory: join(dir, 'storage') } },
    proxy: upstream && { remoteurl: upstream.url },
  });
  return start(scope, (dir, port) => [
    'docker-registry',
    'serve',
    written(dir, 'config.yaml', stringify(config(dir, port))),
  ]);
}

export function startBareNode(scope, upstream) {
  return start(scope, (_dir, port) => [
    process.execPath,
    local('./bare-server.js'),
    String(port),
    upstream.url,
  ]);
}
