// Shows that the bytes are right. bench/memory.js measures the memory that the same transfers take.
import t from 'tap';

import { onEachBackend } from '#support/backends.js';
import { startLarder } from '#support/larder.js';
import { GeneratedLayer } from '#support/oci/generated-layer.js';
import { sized } from '#support/requires.js';
import { restartFromStore } from '#support/restart.js';

// Under a minute on idle cores, but several times that beside other work.
t.setTimeout(8 * 60_000);

const layer = new GeneratedLayer(sized(2 ** 27, 2 ** 31));

await onEachBackend(
  t,
  `a layer of ${layer.size / 2 ** 20} MiB passes cold and warm`,
  async (t, backend, parts) => {
    const upstream = await layer.serve(t);
    const larder = await startLarder(t, {
      ...backend,
      remotes: { hub: { package: 'docker', base_url: upstream.url } },
    });
    const download = async () => (await layer.download(`${larder.url}/v2/hub/team/app`))['x-artifact-source'];

    t.equal(await download(), 'remote', 'cold, every byte is right');
    await restartFromStore(larder, parts);
    t.equal(await download(), 'cache', 'warm, every byte is right');
    t.equal(upstream.downloads, 1, 'the upstream sent it once');
  },
);
