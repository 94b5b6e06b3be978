// Each mode of the chart, rendered by Helm and run in the image.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

import { run } from '#support/processes.js';
import { scratchDir } from '#support/scratch.js';
import { Gate, stallAfter, startUpstream } from '#support/scripted-upstream.js';

import { VERSION } from './rigs/checkout.js';
import { useHelm } from './rigs/helm.js';
import { startPod } from './rigs/kubelet.js';

const ALL_PROBES = ['startup', 'liveness', 'readiness'];
const UPLOAD = ['-X', 'PUT', '-d', 'text'];

async function tlsSecret(t) {
  const cwd = scratchDir(t);
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=larder';
  await run(['openssl', ...request.split(' '), '-keyout', 'tls.key', '-out', 'tls.crt'], { cwd });
  return Object.fromEntries(readdirSync(cwd).map((name) => [name, readFileSync(join(cwd, name))]));
}

export async function podCases(t, { sandbox, containers, s3, redis }) {
  const { curl } = containers;
  const helm = useHelm(t);
  const upstream = await startUpstream(t);
  for (const url of [upstream.url, s3.config.endpoint, redis.url]) await sandbox.expose(url);
  upstream.put('/a.txt', 'hello');
  const files = { base_url: upstream.url, timeout: '2m' };
  const own = { type: 'local' };
  const fetchFile = (origin, path = 'files/a.txt') => curl(`${origin}/api/v1/remote/${path}`);

  await t.test('no values', async (t) => {
    const pod = await startPod(t, containers, await helm.render());
    t.strictSame(await pod.passingProbes(), ALL_PROBES);
    const about = JSON.parse((await curl(pod.url)).text);
    t.equal(about.version, VERSION);
    t.ok(about.remotes.includes('dockerhub'));
    t.ok(readdirSync(join(pod.dataDir, 'data')).includes('_larder.json'), 'the store is on the volume');
  });

  await t.test('two replicas on S3 and Redis download a file once', async (t) => {
    const { access_key, secret_key, ...bucket } = s3.newBucket();
    const secrets = { store: { S3_KEY: access_key, S3_SECRET: secret_key }, redis: { url: redis.url } };
    const values = {
      replicaCount: 2,
      envFrom: [{ secretRef: { name: 'store' } }],
      env: [{ name: 'REDIS', valueFrom: { secretKeyRef: { name: 'redis', key: 'url' } } }],
      config: {
        storage: { s3: { ...bucket, access_key: '${S3_KEY}', secret_key: '${S3_SECRET}' } },
        redis: { url: '${REDIS}' },
        remotes: { files },
      },
    };
    // The pods share one network here, so they differ in port. Each family leads once.
    const pods = [
      await startPod(t, containers, await helm.render(values), { secrets }),
      await startPod(t, containers, await helm.render({ ...values, port: 8001, ipFamily: 'IPv6' }), {
        secrets,
        podIP: '::1',
      }),
    ];
    for (const pod of pods) t.strictSame(await pod.passingProbes(), ALL_PROBES);

    for (const [leader, follower] of [pods, pods.toReversed()]) {
      const name = `from-${leader.id}`;
      const gate = new Gate();
      const text = upstream.put(`/${name}`, 'x'.repeat(200_000)).toString();
      upstream.once(`/${name}`, stallAfter(100_000, gate));
      upstream.take();
      const led = fetchFile(leader.url, `files/${name}`);
      await gate.reached;
      const followed = sandbox.start(['curl', '-sgN', `${follower.url}/api/v1/remote/files/${name}`]);
      await followed.ready(() => followed.printed.stdout);
      gate.open();
      await followed.exited;
      t.ok((await led).text === text && followed.printed.stdout === text, 'both clients get it');
      t.strictSame(upstream.takeLog(), [`GET /${name} 200`], `by following ${leader.url}`);
    }
  });

  await t.test('a DaemonSet, whose repositories change without a restart', async (t) => {
    const values = { mode: 'daemonset', shutdown: { delaySeconds: 1 } };
    const before = await helm.render({ ...values, config: { remotes: { files } } });
    const pod = await startPod(t, containers, before);
    t.strictSame(await pod.passingProbes(), ALL_PROBES);
    t.strictSame(await fetchFile(pod.url), { status: 200, text: 'hello' });

    const after = await helm.render({ ...values, config: { remotes: { files, more: files } } });
    t.strictSame(after.template, before.template, 'the pod stays');
    pod.updateConfigMap(after.ConfigMap);
    await pod.logged('reloaded the configuration');
    t.equal((await fetchFile(pod.url, 'more/a.txt')).text, 'hello');
    t.ok(await pod.preStop(), 'the preStop hook runs');
  });

  await t.test('the sidecar example', async (t) => {
    const release = await helm.renderSidecarExample({ larder: { config: { remotes: { files, own } } } });
    const pod = await startPod(t, containers, release);
    const registry = release.pod.containers[0].env[0].value;
    const { origin } = new URL(registry);
    t.equal(release.pod.initContainers[0].restartPolicy, 'Always');
    t.strictSame(await pod.passingProbes(), ['startup', 'liveness']);
    t.equal((await curl(`${registry}-/ping`)).status, 200, "the Job's registry answers");
    t.equal((await fetchFile(origin)).text, 'hello');
    t.equal((await curl(`${origin}/api/v1/local/own/a`, ...UPLOAD)).status, 403, 'it is read-only');
    t.equal((await fetchFile('http://127.0.0.2:8000')).status, 0, "it is closed at the pod's address");
  });

  await t.test('TLS, users and policies', async (t) => {
    const release = await helm.render({
      tls: { existingSecret: 'certificate' },
      envFrom: [{ secretRef: { name: 'users' } }],
      policy: 'permit (principal == User::"ci", action, resource);\n',
      config: { auth: { users: { ci: { password: '${CI_PASSWORD}' } } }, remotes: { own } },
    });
    const secrets = { certificate: await tlsSecret(t), users: { CI_PASSWORD: 'a-long-password' } };
    const pod = await startPod(t, containers, release, { secrets });
    const url = `${pod.url}/api/v1/local/own/a`;
    t.match(url, /^https:/);
    t.strictSame(await pod.passingProbes(), ALL_PROBES);
    t.equal((await pod.exec('larder-healthcheck')).code, 0, "the image's health check follows");
    t.equal((await curl(url, ...UPLOAD, '--user', 'ci:a-long-password')).status, 200);
    t.equal((await curl(url)).status, 401, 'the policy keeps strangers from reading');
  });
}
