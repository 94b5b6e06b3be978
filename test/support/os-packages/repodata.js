import assert from 'node:assert/strict';
import { gunzipSync } from 'node:zlib';

import { XMLParser } from 'fast-xml-parser';

import { get } from '../client.js';
import { hexDigest } from '../scripted-upstream.js';

const parser = new XMLParser({
  ignoreAttributes: false,
  attributeNamePrefix: '',
  parseTagValue: false,
  htmlEntities: true,
  isArray: (name, _path, _isLeaf, isAttribute) => name === 'package' && !isAttribute,
});

/** The packages in each list, after checking what repomd.xml says of it. `read` gives the bytes at a path. */
export async function parseRepodata(read) {
  const lists = {};
  for (const data of parser.parse(await read('repodata/repomd.xml'), true).repomd.data) {
    const packed = await read(data.location.href);
    const open = gunzipSync(packed);
    assert.deepEqual(
      [data.checksum['#text'], Number(data.size), data['open-checksum']['#text'], Number(data['open-size'])],
      [hexDigest(packed), packed.length, hexDigest(open), open.length],
    );
    const { metadata, filelists, otherdata } = parser.parse(open.toString(), true);
    lists[data.type] = (metadata ?? filelists ?? otherdata).package ?? [];
  }
  return lists;
}

export function readRepodata(baseUrl) {
  return parseRepodata(async (path) => {
    const { status, body } = await get(`${baseUrl}/${path}`);
    assert.equal(status, 200, path);
    return body;
  });
}

export async function listedRpms(baseUrl) {
  return (await readRepodata(baseUrl)).primary.map(({ location }) => location.href).sort();
}
