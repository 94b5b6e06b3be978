import t from 'tap';

import { startLarder } from '#support/larder.js';
import { makeWheel, offerWheels, pipInstall } from '#support/pypi.js';
import { requires } from '#support/requires.js';
import { startUpstream } from '#support/scripted-upstream.js';

t.test('pip installs from an HTML and a JSON index, and again without them', requires('pip'), async (t) => {
  const [ours, theirs, host] = [await startUpstream(t), await startUpstream(t), await startUpstream(t)];
  offerWheels(ours, 'my-pkg', [makeWheel('my_pkg', '1.0+local', { requires: 'helper' })], { isHtml: true });
  offerWheels(theirs, 'my-pkg', [makeWheel('my_pkg', '9.0')]);
  offerWheels(theirs, 'helper', [makeWheel('helper', '2.0')], { host });
  const larder = await startLarder(t, {
    remotes: {
      ours: { package: 'pypi', base_url: `${ours.url}/simple`, cache: { index_ttl: 0, negative_ttl: '1h' } },
      theirs: { package: 'pypi', base_url: theirs.url, cache: { index_ttl: 0 } },
      all: { type: 'virtual', package: 'pypi', members: ['ours', 'theirs'] },
    },
  });
  const install = async () =>
    ['my_pkg', 'helper'].map(await pipInstall(t, `${larder.url}/api/v1/virtual/all`, 'My.Pkg'));
  const expected = ['# my_pkg 1.0+local', '# helper 2.0'];
  t.strictSame(await install(), expected);
  await Promise.all([ours, theirs, host].map((upstream) => upstream.stop()));
  t.strictSame(await install(), expected);
});
