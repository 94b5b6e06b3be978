// Hosting, packuments, latency under load, and growth.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';

import { startVerdaccio } from '#support/npm/verdaccio.js';
import { scratchDir } from '#support/scratch.js';
import { withTeardown } from '../with-teardown.js';
import { curl, fetchChecked, wrk } from './clients.js';
import { mirrorOf, startDistribution, startLarder, startNginx } from './contenders.js';
import { Results } from './results.js';
import { Blob, MIB, startUpstream } from './upstream.js';

/** POST, one streamed PATCH and PUT, as dockerd pushes a layer. In MiB/s. */
async function push(server, blob) {
  const step = async (method, url, status, chunks = []) => {
    const outgoing = request(url, { method, agent: false });
    const [[response]] = await Promise.all([once(outgoing, 'response'), pipeline(chunks, outgoing)]);
    if (response.resume().statusCode !== status)
      throw new Error(`${method} ${url} gave ${response.statusCode}`);
    return new URL(response.headers.location, server.url);
  };
  const start = performance.now();
  const location = await step(
    'PATCH',
    await step('POST', `${server.url}/v2/bench/app/blobs/uploads/`, 202),
    202,
    blob.chunks(),
  );
  location.searchParams.set('digest', blob.digest);
  await step('PUT', location, 201);
  return blob.size / MIB / ((performance.now() - start) / 1000);
}

export async function hosting(scope, rounds) {
  const servers = {
    Larder: await startLarder(scope, {
      remotes: { own: { type: 'local', package: 'docker', default: true } },
    }),
    distribution: await startDistribution(scope),
  };
  const results = new Results('Hosted', Object.keys(servers), [['ratio', 'Larder', 'distribution']]);
  for (let round = 0; round < rounds; round++) {
    for (const [name, server] of Object.entries(servers)) {
      const [small, large] = [new Blob(16 * 1024), new Blob(128 * MIB)];
      results.add('Push of a 128 MiB layer (MiB/s)', name, await push(server, large));
      await push(server, small);
      for (const blob of [small, large]) await fetchChecked(server, blob);
      results.add(
        'Pull of it, 4 connections (MiB/s)',
        name,
        (await wrk(server, large.path, 4, { seconds: 2 })).mibPerSecond,
      );
      results.add(
        'Pull of a 16 KiB blob, 64 connections (/s)',
        name,
        (await wrk(server, small.path, 64, { seconds: 2 })).perSecond,
      );
    }
  }
  results.print();
}

async function publishVersions(url, name, count) {
  const tarball = Buffer.from('stands in for a tarball');
  const dependencies = Object.fromEntries(
    Array.from({ length: 20 }, (_, n) => [`dependency-${n}`, `^${n}.0.0`]),
  );
  for (let minor = 0; minor < count; minor++) {
    const version = `1.${minor}.0`;
    const file = `${name}-${version}.tgz`;
    const dist = {
      shasum: createHash('sha1').update(tarball).digest('hex'),
      tarball: `${url}/${name}/-/${file}`,
    };
    const body = JSON.stringify({
      name,
      'dist-tags': { latest: version },
      versions: { [version]: { name, version, dependencies, dist } },
      _attachments: { [file]: { data: tarball.toString('base64'), length: tarball.length } },
    });
    const { status } = await fetch(`${url}/${name}`, {
      method: 'PUT',
      headers: { 'content-type': 'application/json' },
      body,
    });
    if (status !== 201) throw new Error(`Publishing ${version} gave ${status}`);
  }
}

/** Verdaccio serves the package from its own storage, and Larder mirrors that. */
export async function packuments(scope, rounds) {
  const VERSIONS = 100;
  const verdaccio = await startVerdaccio(scope);
  await publishVersions(verdaccio.url, 'bench', VERSIONS);
  const larder = await startLarder(scope, { remotes: { up: { package: 'npm', base_url: verdaccio.url } } });
  const headers = { accept: 'application/vnd.npm.install-v1+json', 'accept-encoding': 'gzip' };
  const servers = {
    Larder: { url: `${larder.url}/npm`, headers },
    Verdaccio: { url: verdaccio.url, headers },
  };
  const results = new Results('npm', Object.keys(servers), [['ratio', 'Larder', 'Verdaccio']]);
  for (let round = 0; round < rounds; round++) {
    for (const [name, server] of Object.entries(servers)) {
      const { versions } = await (await fetch(`${server.url}/bench`, { headers })).json();
      if (Object.keys(versions).length !== VERSIONS) throw new Error(`${name} lists the wrong versions`);
      results.add(
        `Warm packument of ${VERSIONS} versions, gzip, 64 connections (/s)`,
        name,
        (await wrk(server, '/bench', 64)).perSecond,
      );
    }
  }
  results.print();
}

export async function latency(scope, rounds) {
  const upstream = await startUpstream(scope);
  const servers = {
    Larder: await startLarder(scope, mirrorOf(upstream)),
    nginx: await startNginx(scope, upstream),
  };
  const results = new Results('p99 of a warm 16 KiB blob, 8 connections (ms)', Object.keys(servers));
  const small = upstream.addBlob(16 * 1024);
  for (let round = 0; round < rounds; round++) {
    for (const [name, server] of Object.entries(servers)) {
      await fetchChecked(server, small);
      results.add('With nothing else', name, (await wrk(server, small.path, 8, { seconds: 2 })).p99);
      // Paced, so that they last through the measurement however quick the server is.
      const layers = Array.from({ length: 2 }, () =>
        upstream.addBlob(128 * MIB, { bytesPerSecond: 100 * MIB }),
      );
      const [{ p99 }] = await Promise.all([
        wrk(server, small.path, 8, { seconds: 2 }),
        ...layers.map((layer) => curl(server, layer)),
      ]);
      results.add('During two cold 128 MiB fills on a 100 MiB/s link', name, p99);
    }
  }
  results.print();
}

/** Each case runs in a new process, so that its peak memory is its own. */
export async function growth(outer) {
  const upstream = await startUpstream(outer);
  const config = { remotes: { ...mirrorOf(upstream).remotes, files: { base_url: `${upstream.url}/files` } } };
  const results = new Results('Growth', ['1x', '10x'], [['ratio', '10x', '1x']]);
  const measure = async (work, cases) => {
    for (const [column, factor] of [
      ['1x', 1],
      ['10x', 10],
    ]) {
      await withTeardown(async (scope) => {
        const larder = await startLarder(scope, config);
        for (const [row, value] of Object.entries(await cases(larder, factor)))
          results.add(`${work}: ${row}`, column, value);
        results.add(`${work}: peak memory (MiB)`, column, larder.peakMiB());
      });
    }
  };
  await measure('A 128 MiB blob', async (larder, factor) => {
    const blob = upstream.addBlob(128 * MIB * factor);
    const seconds = async () => blob.size / MIB / (await curl(larder, blob));
    const times = { 'cold (s)': await seconds(), 'warm (s)': await seconds() };
    await fetchChecked(larder, blob);
    return times;
  });
  await measure('64 connections', async (larder, factor) => {
    const blob = upstream.addBlob(16 * 1024);
    await fetchChecked(larder, blob);
    return { 'warm 16 KiB blob (/s)': (await wrk(larder, blob.path, 64 * factor)).perSecond };
  });
  await measure('1,500 stored objects', async (larder, factor) => {
    const names = Array.from({ length: 1500 * factor }, (_, n) => n).values();
    const start = performance.now();
    const fill = async () => {
      for (const n of names) {
        if ((await (await fetch(`${larder.url}/api/v1/remote/files/${n}`)).text()) !== '{}')
          throw new Error('A file has the wrong bytes');
      }
    };
    await Promise.all(Array.from({ length: 16 }, fill));
    const seconds = (performance.now() - start) / 1000;
    const script = join(scratchDir(outer), 'random.lua');
    writeFileSync(
      script,
      `request = function() return wrk.format(nil, "/api/v1/remote/files/" .. math.random(0, ${1500 * factor - 1})) end`,
    );
    return {
      'filling (s)': seconds,
      'random warm reads (/s)': (await wrk(larder, '/', 64, { flags: ['-s', script] })).perSecond,
    };
  });
  results.print();
}
