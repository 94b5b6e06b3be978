// Environment variables, each by its effect. Those of the commands that call a server are in server.js.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import http from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';

import { parse } from 'yaml';

import { get } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { startOtlpReceiver } from '#support/otlp-receiver.js';
import { scratchDir } from '#support/scratch.js';
import { startUpstream } from '#support/scripted-upstream.js';

import { leavesOf, parseJson } from './documents.js';
import { CERTIFICATE, writeKeys } from './keys.js';
import { Offers } from './offers.js';

/** By variable: its value, and the setting that then shows it. */
const SETTINGS = {
  CONFIG_PATH: ['named.yaml', 'remotes.named.type = local'],
  LISTEN_ADDR: ['127.0.0.1:8123', 'server.listen = 127.0.0.1:8123'],
  LOG_LEVEL: ['WARNING', 'log.level = warn'],
  REDIS_URL: ['redis://redis.test:6379/1', 'redis.url = redis://redis.test:6379/1'],
  MINIO_ENDPOINT: ['s3.test:9000', 'storage.s3.endpoint = https://s3.test:9000'],
  MINIO_SECURE: ['true', 'storage.s3.endpoint = https://s3.test:9000'],
  MINIO_BUCKET: ['named', 'storage.s3.bucket = named'],
  MINIO_ACCESS_KEY: ['access', 'storage.s3.access_key = ***'],
  MINIO_SECRET_KEY: ['secret', 'storage.s3.secret_key = ***'],
  AWS_REGION: ['eu-north-1', 'storage.s3.region = eu-north-1'],
};

export async function observeEnvironment(t, checkout) {
  const offers = new Offers();
  await Promise.all([
    observeSettings(t, checkout, offers),
    // These variables have two spellings, of which one hides the other. So it takes two servers.
    observeNetwork(t, checkout, offers, {
      proxies: ['HTTP_PROXY', 'HTTPS_PROXY', 'NO_PROXY'],
      otlp: 'OTEL_EXPORTER_OTLP',
      tracesPath: '',
    }),
    observeNetwork(t, checkout, offers, {
      proxies: ['http_proxy', 'https_proxy', 'no_proxy'],
      otlp: 'OTEL_EXPORTER_OTLP_TRACES',
      tracesPath: '/v1/traces',
    }),
  ]);
  return offers.list();
}

async function observeSettings(t, checkout, offers) {
  const cwd = scratchDir(t);
  writeFileSync(join(cwd, 'named.yaml'), 'remotes: { named: { type: local } }');
  const env = Object.fromEntries(Object.entries(SETTINGS).map(([name, [value]]) => [name, value]));
  const { code, stdout, stderr } = await checkout.run(['check'], { cwd, env });
  const printed = leavesOf(parse(stdout)).map(([path, value]) => `${path} = ${value}`);
  for (const [name, [, setting]] of Object.entries(SETTINGS)) {
    const trait = `gives ${setting}`;
    if (code !== 0) offers.add(name, `fails: ${stderr.trim()}`);
    else noteEffect(offers, name, trait, printed.includes(setting));
  }
}

function noteEffect(offers, name, effect, isSeen) {
  offers.add(name, isSeen ? effect : `fails: expected that it ${effect}`);
}

async function observeNetwork(t, { cli }, offers, { proxies, otlp, tracesPath }) {
  const [plain, secure, exempt, collector] = await Promise.all([
    startUpstream(t),
    startUpstream(t, { tls: CERTIFICATE }),
    startUpstream(t),
    startOtlpReceiver(t),
  ]);
  const [plainProxy, secureProxy] = await Promise.all([startProxy(t, secure), startProxy(t, secure)]);
  const [httpProxy, httpsProxy, noProxy] = proxies;
  const dir = scratchDir(t);
  writeKeys(dir);
  const env = {
    [httpProxy]: plainProxy.url,
    [httpsProxy]: secureProxy.url,
    [noProxy]: new URL(exempt.url).host,
    NODE_EXTRA_CA_CERTS: join(dir, 'tls.crt'),
    [`${otlp}_ENDPOINT`]: collector.env.OTEL_EXPORTER_OTLP_ENDPOINT + tracesPath,
    [`${otlp}_PROTOCOL`]: 'http/json',
    [`${otlp}_HEADERS`]: 'x-tenant=named',
    OTEL_SERVICE_NAME: 'named',
  };
  const upstreams = Object.entries({ plain, secure, exempt });
  const remotes = Object.fromEntries(upstreams.map(([name, { url }]) => [name, { base_url: url }]));
  const larder = await startLarder(t, { remotes }, { cli, dir, env });
  for (const [name] of upstreams) await get(`${larder.url}/api/v1/remote/${name}/a.txt`);
  // Spans that are still waiting go out at the stop.
  await larder.stop();

  const [batch] = collector.batches;
  const isJson = parseJson(batch?.body) !== undefined;
  const service = isJson && collector.spans()[0].resource['service.name'];
  noteEffect(offers, httpProxy, 'carries HTTP', plainProxy.targets.includes(`${plain.url}/a.txt`));
  noteEffect(offers, httpsProxy, 'carries HTTPS', secureProxy.targets.includes(new URL(secure.url).host));
  noteEffect(offers, noProxy, 'exempts a host', exempt.requests.length > 0);
  noteEffect(offers, 'NODE_EXTRA_CA_CERTS', 'adds an authority', secure.requests.length > 0);
  noteEffect(offers, `${otlp}_ENDPOINT`, 'receives spans', batch !== undefined);
  noteEffect(offers, `${otlp}_PROTOCOL`, 'chooses JSON', isJson);
  noteEffect(offers, `${otlp}_HEADERS`, 'adds a header', batch?.headers['x-tenant'] === 'named');
  noteEffect(offers, 'OTEL_SERVICE_NAME', 'names the service', service === 'named');
}

/** Notes what it is asked for. It answers plain requests itself, and its tunnels all lead to `upstream`. */
async function startProxy(t, upstream) {
  const targets = [];
  const server = http.createServer((request, response) => {
    targets.push(request.url);
    response.end('from the proxy');
  });
  server.on('connect', (request, client) => {
    targets.push(request.url);
    const tunnel = connect(new URL(upstream.url).port, '127.0.0.1');
    client.write('HTTP/1.1 200 OK\r\n\r\n');
    client.on('error', () => tunnel.destroy()).pipe(tunnel);
    tunnel.on('error', () => client.destroy()).pipe(client);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${server.address().port}`, targets };
}
