import { buffer } from 'node:stream/consumers';

import tar from 'tar-stream';

/** An archive of `{ name, content?, …other tar-stream header fields }` entries. The same input gives the same bytes. */
export function packTar(entries) {
  const archive = tar.pack();
  for (const { content, ...header } of entries) {
    archive.entry({ mtime: new Date(0), uname: 'root', gname: 'root', ...header }, content ?? '');
  }
  archive.finalize();
  return buffer(archive);
}

/** The content of each entry, by name. */
export async function unpackTar(bytes) {
  const archive = tar.extract();
  archive.end(bytes);
  const contents = new Map();
  for await (const entry of archive) contents.set(entry.header.name, await buffer(entry));
  return contents;
}
