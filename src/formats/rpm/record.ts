/** What an index needs to know of one package, as JSON with a text for each of its lists. This runs on another thread. */
import { type Chunks, chunksOf, expansionLimit } from '../../common/documents/chunks.js';
import { mapLazily, piecesOf, Written } from '../../common/documents/large-json.js';
import { parseHeaders, payloadDigestOf } from './header.js';
import { describePackage, type PackageFile, type PackageXml, tag } from './package-xml.js';

const MAX_RECORD_SIZE = 64 * 1024 * 1024;

/** The input is the package up to the end of its headers. */
export function makeRecord(
  [headers = Buffer.alloc(0)]: Buffer[],
  file: PackageFile,
): { record: Chunks; payloadDigest: string | undefined } {
  const rpm = parseHeaders(headers, file.size);
  const limit = expansionLimit([headers], MAX_RECORD_SIZE);
  const lists = Object.entries(describePackage(rpm, file, limit));
  const record = Object.fromEntries(lists.map(([list, pieces]) => [list, new Written(quoted(pieces))]));
  return { record: chunksOf(piecesOf(record), limit), payloadDigest: payloadDigestOf(rpm.main) };
}

function* quoted(pieces: Iterable<string>): Generator<string> {
  yield '"';
  yield* mapLazily(pieces, (piece) => JSON.stringify(piece).slice(1, -1));
  yield '"';
}

export function readRecord([record = Buffer.alloc(0)]: Buffer[], href: string): PackageXml<Buffer> {
  const { primary, filelists, other } = JSON.parse(record.toString()) as PackageXml<string>;
  const located = primary.replace('<format>\n', () => `${tag('location', { href })}<format>\n`);
  return {
    primary: Buffer.from(`<package type="rpm">\n${located}</package>\n`),
    filelists: Buffer.from(filelists),
    other: Buffer.from(other),
  };
}
