// The same pulls through each contender in turn.
import { run } from '#support/processes.js';
import { startRedis } from '#support/redis.js';
import { startS3 } from '#support/s3.js';
import { until } from '#support/scratch.js';
import { curl, fetchChecked, wrk } from './clients.js';
import { mirrorOf, startBareNode, startDistribution, startLarder, startNginx } from './contenders.js';
import { Results } from './results.js';
import { MIB, startUpstream } from './upstream.js';

const POLICY =
  'permit (principal in Group::"builders", action == Action::"read", resource) when { resource.name like "bench/*" };';

export async function besidePeers(scope, rounds) {
  const upstream = await startUpstream(scope);
  const servers = {
    Larder: await startLarder(scope, mirrorOf(upstream)),
    nginx: await startNginx(scope, upstream),
    distribution: await startDistribution(scope, upstream),
    'bare Node': { ...(await startBareNode(scope, upstream)), isSmallOnly: true, fills: true },
  };
  const ratios = [
    ['to nginx', 'Larder', 'nginx'],
    ['to distribution', 'Larder', 'distribution'],
  ];
  await compare(new Results('Work', Object.keys(servers), ratios), upstream, servers, rounds);
}

export async function withOptions(scope, rounds) {
  const upstream = await startUpstream(scope);
  const mirror = mirrorOf(upstream);
  const [s3, redis] = [await startS3(scope), await startRedis(scope)];
  const servers = {
    plain: await startLarder(scope, mirror),
    'token and policy': { ...(await startLarder(scope, mirror, { policy: POLICY })), isSmallOnly: true },
    'request log': {
      ...(await startLarder(scope, { ...mirror, log: { requests: true } })),
      isSmallOnly: true,
    },
    'S3 and Redis': await startLarder(scope, {
      ...mirror,
      storage: { s3: s3.config },
      redis: { url: redis.url },
    }),
  };
  const ratios = ['token and policy', 'request log'].map((name) => [`${name} to plain`, name, 'plain']);
  await compare(new Results('Larder', Object.keys(servers), ratios), upstream, servers, rounds);
}

/** Work that one contender leaves running, such as an upload to S3, must not slow the next. */
function settle(server) {
  const isIdle = async () =>
    !/^larder_fills_in_progress [1-9]/m.test(await (await fetch(`${server.url}/metrics`)).text());
  return until(isIdle, { timeout: 120_000, interval: 100 });
}

async function compare(results, upstream, servers, rounds) {
  const [small, large] = [upstream.addBlob(16 * 1024), upstream.addBlob(128 * MIB)];
  const manifest = upstream.addManifest(small, large);
  const all = Object.entries(servers);
  const full = all.filter(([, server]) => !server.isSmallOnly);
  const idle = all.map(([name, server]) => [name, server.peakMiB()]);
  for (const [, server] of all) {
    // Twice, to check the cached answer too. The load that follows lets the compilers warm up.
    for (const each of [manifest, small, ...(server.isSmallOnly ? [] : [large])].flatMap((item) => [
      item,
      item,
    ]))
      await fetchChecked(server, each);
    await wrk(server, manifest.path, 64, { seconds: 2 });
    if (!server.isSmallOnly) await settle(server);
  }

  for (let round = 0; round < rounds; round++) {
    for (const [name, server] of all)
      results.add(
        'Warm manifest by tag, 64 connections (/s)',
        name,
        (await wrk(server, manifest.path, 64)).perSecond,
      );
    for (const [name, server] of all)
      results.add(
        'Warm 16 KiB blob, 64 connections (/s)',
        name,
        (await wrk(server, small.path, 64)).perSecond,
      );
    for (const [name, server] of full)
      results.add(
        'Warm 128 MiB blob, 4 connections (MiB/s)',
        name,
        (await wrk(server, large.path, 4)).mibPerSecond,
      );
    for (const [name, server] of all.filter(([, { isSmallOnly, fills }]) => fills || !isSmallOnly)) {
      const cold = upstream.addBlob(128 * MIB);
      results.add('Cold 128 MiB blob, one client (MiB/s)', name, await curl(server, cold));
      await fetchChecked(server, cold);
      await settle(server);
      // Or the kernel would write this contender's file during the next one's turn.
      await run(['sync']);
    }
  }
  const peaks = all.map(([name, server]) => [name, server.peakMiB()]);

  for (let round = 0; round < rounds; round++) {
    for (const [name, server] of full) {
      const layer = upstream.addBlob(16 * MIB, { bytesPerSecond: 16 * MIB });
      const clients = await Promise.all(Array.from({ length: 16 }, () => fetchChecked(server, layer)));
      results.add('16 clients, one cold 16 MiB layer, 16 MiB/s link: downloads', name, layer.downloads);
      results.add(
        'the same: slowest first byte (ms)',
        name,
        Math.max(...clients.map(({ firstByte }) => firstByte)),
      );
      results.add('the same: all done (ms)', name, Math.max(...clients.map(({ done }) => done)));
    }
  }
  for (const [name, mib] of idle) results.add('Memory when idle (MiB)', name, mib);
  for (const [name, mib] of peaks) results.add('Peak memory over the first four (MiB)', name, mib);
  results.print();
}
