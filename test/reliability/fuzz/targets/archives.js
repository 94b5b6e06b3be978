// Binary packages. Each is mutated at one of its layers, and the digests and compression around that are made to fit.
import { gzipSync } from 'node:zlib';

import { hexDigest } from '#support/scripted-upstream.js';
import { packTar } from '#support/tar.js';

import { mutateJson, mutatePlainText } from '../mutations/documents.js';
import { mutateBytes, mutateText, oddLength } from '../mutations/text.js';
import { CONTENT, SHA256 } from './samples.js';

/** Gives a `trial.mutate` for each layer, of which only one has any effect. A layer named twice is twice as likely. */
function layersOf(trial, ...names) {
  const chosen = trial.dice.pick(names);
  const mutatorFor = (name) => (mutator, value) => (name === chosen ? trial.mutate(mutator, value) : value);
  return Object.fromEntries(names.map((name) => [name, mutatorFor(name)]));
}

/** In place of a trial, for a package that is to be valid. */
export const UNMUTATED = { dice: { pick: () => undefined } };

const [INT16, INT32, STRING, STRINGS] = [3, 4, 6, 8];
const RPM_TAGS = Object.values({
  name: [1000, STRING, 'kit'],
  version: [1001, STRING, '1.0'],
  release: [1002, STRING, '1'],
  epoch: [1003, INT32, 1],
  summary: [1004, STRING, 'A kit'],
  arch: [1022, STRING, 'noarch'],
  fileModes: [1030, INT16, 0o100755, 0o40755],
  fileFlags: [1037, INT32, 64, 0],
  sourceRpm: [1044, STRING, 'kit-1.0-1.src.rpm'],
  provideNames: [1047, STRINGS, 'kit'],
  requireFlags: [1048, INT32, 12, 512],
  requireNames: [1049, STRINGS, 'a', '/bin/sh'],
  requireVersions: [1050, STRINGS, '1:2.0-3', ''],
  changelogTimes: [1080, INT32, 1_700_000_000],
  changelogAuthors: [1081, STRINGS, 'A <a@a.test>'],
  changelogTexts: [1082, STRINGS, '- First'],
  folderIndexes: [1116, INT32, 0, 1],
  fileNames: [1117, STRINGS, 'kit', 'kit'],
  folderNames: [1118, STRINGS, '/usr/bin/', '/etc/'],
  payloadDigest: [5092, STRINGS, SHA256],
}).map(([tag, type, ...values]) => ({ tag, type, values }));

const bigEndian = (width, ...values) =>
  Buffer.from(
    values
      .map((value) =>
        value
          .toString(16)
          .padStart(16, '0')
          .slice(-2 * width),
      )
      .join(''),
    'hex',
  );

/** An entry's `claims` replace what the index would truly say of it. */
function rpmHeaderOf(entries) {
  let data = Buffer.alloc(0);
  const index = entries.map(({ tag, type, values, claims }) => {
    const said = { tag, type, offset: data.length, count: values.length, ...claims };
    const bytes =
      type >= STRING ? Buffer.from(`${values.join('\0')}\0`) : bigEndian(type === INT16 ? 2 : 4, ...values);
    data = Buffer.concat([data, bytes]);
    return bigEndian(4, ...Object.values(said));
  });
  return Buffer.concat([bigEndian(4, 0x8eade801, 0, entries.length, data.length), ...index, data]);
}

function mutateRpmEntries(dice, entries) {
  const at = dice.below(entries.length);
  const entry = entries[at];
  const changeValue = (value) => (entry.type >= STRING ? mutateText(dice, value) : oddLength(dice));
  const change = dice.pick([
    () => ({ values: entry.values.map(changeValue) }),
    () => ({ values: Array(dice.pick([0, 1, 3, 3000])).fill(entry.values[0]) }),
    () => ({ claims: { type: dice.below(11) } }),
    () => ({ claims: { tag: dice.pick(entries).tag } }),
    () => ({
      claims: { [dice.pick(['offset', 'count'])]: dice.percent(50) ? oddLength(dice) : dice.below(300) },
    }),
  ])();
  return entries.with(at, { ...entry, ...change });
}

export function rpmOf(trial) {
  const { entries, signature, header, file } = layersOf(
    trial,
    'entries',
    'entries',
    'signature',
    'header',
    'file',
  );
  const main = header(mutateBytes, rpmHeaderOf(entries(mutateRpmEntries, RPM_TAGS)));
  const seal = rpmHeaderOf(
    signature(mutateRpmEntries, [
      { tag: 273, type: STRING, values: [hexDigest(main)] },
      { tag: 1000, type: INT32, values: [main.length + CONTENT.length] },
    ]),
  );
  const lead = Buffer.concat([bigEndian(4, 0xedabeedb), Buffer.alloc(92)]);
  const padding = Buffer.alloc(-seal.length & 7);
  return file(mutateBytes, Buffer.concat([lead, seal, padding, main, Buffer.from(CONTENT)]));
}

const TAR_BLOCK = 512;
const TAR_FIELDS = { name: [0, 100], size: [124, 12], type: [156, 1], magic: [257, 8], prefix: [345, 155] };
const TAR_CHECKSUM = 148;

/** Changes a field of the first header, and corrects its checksum. */
function mutateTar(dice, archive) {
  if (dice.percent(30)) return mutateBytes(dice, archive);
  const bytes = Buffer.from(archive);
  const [start, length] = dice.pick(Object.values(TAR_FIELDS));
  const old = bytes.toString('latin1', start, start + length).replaceAll('\0', '');
  const changed =
    length === 1 ? dice.pick([...'1257xgLK']) : mutateText(dice, old, ['\xff', '\x80', '7777777']);
  bytes.fill(0, start, start + length).write(changed, start, length, 'latin1');
  bytes.fill(' ', TAR_CHECKSUM, TAR_CHECKSUM + 8);
  const sum = bytes.subarray(0, TAR_BLOCK).reduce((total, byte) => total + byte);
  bytes.write(`${sum.toString(8).padStart(6, '0')}\0`, TAR_CHECKSUM);
  return bytes;
}

/** Often in the header, whose flags announce optional fields. */
function mutateGzip(dice, stream) {
  return dice.percent(30) ? Buffer.from(stream).fill(dice.below(32), 3, 4) : mutateBytes(dice, stream);
}

/** Belongs at `x86_64/kit-1.0-r0.apk`. */
export async function apkOf(trial) {
  const { info, tar, gzip } = layersOf(trial, 'info', 'info', 'tar', 'gzip');
  const fragment = async (name, content) => (await packTar([{ name, content }])).subarray(0, -2 * TAR_BLOCK);
  const data = gzipSync(await packTar([{ name: 'usr/share/kit', content: CONTENT }]));
  const facts = `pkgname = kit\npkgver = 1.0-r0\npkgdesc = A kit\narch = x86_64\nsize = 7\nbuilddate = 1700000000
depend = a>=1\ndepend = so:b.so.1\nprovides = cmd:kit=1.0-r0\ndatahash = ${hexDigest(data)}\n`;
  const control = tar(mutateTar, await fragment('.PKGINFO', info(mutatePlainText, facts)));
  const signature = gzipSync(await fragment('.SIGN.RSA.a.pub', 'signature'));
  return Buffer.concat([signature, gzip(mutateGzip, gzipSync(control)), data]);
}

export async function npmTarballOf(trial, manifest) {
  const { json, tar, gzip } = layersOf(trial, 'json', 'json', 'tar', 'gzip');
  const content = json(mutateJson, JSON.stringify(manifest));
  const pax = trial.dice.percent(30) ? { comment: 'An extended header comes first' } : undefined;
  const archive = await packTar([
    { name: 'package/package.json', content, pax },
    { name: 'package/index.js' },
  ]);
  return gzip(mutateGzip, gzipSync(tar(mutateTar, archive)));
}
