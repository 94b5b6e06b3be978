import { type Chunks, sizeOf } from '../../common/documents/chunks.js';
import { Compressor } from '../../common/documents/gzip.js';

const TAR_END_SIZE = 1024;

/** Compresses an archive a chunk at a time, and empties the files' lists of chunks. */
export async function gzippedTar(
  files: Record<string, Chunks>,
  extent: 'whole' | 'without-end',
): Promise<Chunks> {
  const archive = (await import('tar-stream')).pack();
  const pack = async (): Promise<void> => {
    for (const [name, chunks] of Object.entries(files)) {
      const header = {
        name,
        size: sizeOf(chunks),
        mode: 0o644,
        mtime: new Date(0),
        uname: 'root',
        gname: 'root',
      };
      await new Promise((resolve) => {
        const entry = archive.entry(header, resolve);
        for (const chunk of chunks.splice(0)) entry.write(chunk);
        entry.end(undefined);
      });
    }
    archive.finalize();
  };
  const compressor = new Compressor('The index', Infinity);
  const compress = async (): Promise<void> => {
    let end: Buffer = Buffer.alloc(0);
    for await (const chunk of archive as AsyncIterable<Buffer>) {
      const bytes = Buffer.concat([end, chunk]);
      end = bytes.subarray(-TAR_END_SIZE);
      await compressor.write(bytes.subarray(0, -TAR_END_SIZE));
    }
    if (extent === 'whole') await compressor.write(end);
  };
  await Promise.all([pack(), compress()]);
  return compressor.end();
}
