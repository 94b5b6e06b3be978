// Mutations of an HTTP request: of what it says, and of how it is put on the wire.
import { basic, tokenOf } from '#support/users.js';

import { headOf, whole } from '../wire.js';
import { asLatin1, mutateBytes, mutateHeader, mutateText, ODD_NUMBERS, oddWord } from './text.js';

const METHODS = [
  'GET',
  'HEAD',
  'PUT',
  'POST',
  'PATCH',
  'DELETE',
  'OPTIONS',
  'TRACE',
  'CONNECT',
  'PROPFIND',
  'get',
];
const VERSIONS = ['HTTP/1.0', 'HTTP/1.0', 'HTTP/0.9', 'HTTP/2.0', 'HTTP/1.9', 'HTTP/1.1 '];
/** What goes before the path in the absolute form. Larder connects to none of them. */
const ORIGINS = [
  ...[
    'http://larder.test',
    'HTTPS://LARDER.TEST:1',
    'http://u:p@larder.test',
    'http://[::1]',
    'ftp://a.test',
  ],
  ...['http://a.test:99999', 'http://[', 'http://', 'http://%', 'http://a.test:b', '//a.test', '*'],
];
const DIGEST = `sha256:${'0'.repeat(64)}`;
const DATE = 'Mon, 01 Jan 2024 00:00:00 GMT';

/** Values to start from, for each header and parameter that Larder or Node acts on. */
const HEADERS = {
  range: ['bytes=0-3', 'bytes=-2', 'bytes=2-', 'bytes=0-1,3-4', 'bytes=5-1'],
  'if-range': ['"a"', DATE],
  'if-match': ['*', '"a", W/"b"'],
  'if-none-match': ['*', '"a", W/"b"'],
  'if-modified-since': [DATE],
  'if-unmodified-since': [DATE],
  host: ['larder.test:8000', '[::1]:8000', 'a.test:99999', '192.0.2.1'],
  accept: [
    'application/vnd.npm.install-v1+json; q=1.0, */*',
    'application/vnd.pypi.simple.v1+json;q=0.9, text/html;q=0.1',
    'application/octet-stream',
  ],
  'accept-encoding': ['gzip, br;q=0.5', 'identity;q=0, *'],
  authorization: [basic('admin').authorization, 'Bearer eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiJhZG1pbiJ9.AAAA'],
  'x-api-key': [tokenOf('admin')],
  'content-range': ['0-6', 'bytes 0-6/7', '7-13'],
  'content-type': ['application/json; charset=utf-8', 'multipart/form-data; boundary=a', 'text/html'],
  'content-encoding': ['gzip'],
  expect: ['100-continue'],
  connection: ['close', 'keep-alive', 'upgrade', 'host, authorization'],
  upgrade: ['websocket', 'h2c'],
  te: ['trailers'],
  trailer: ['x-sha256'],
  origin: ['http://larder.test', 'null'],
  'sec-fetch-site': ['same-origin', 'cross-site'],
  cookie: ['a=b; c=d'],
  'x-forwarded-for': ['192.0.2.1:80, 127.0.0.1', '[2001:db8::1]:80', '::ffff:192.0.2.1', '2001:db8::1%a'],
  'x-forwarded-host': ['front.test:443, b.test'],
  'x-forwarded-proto': ['https'],
  'x-sha256': ['0'.repeat(64)],
  'x-created-at': ['2024-01-01T00:00:00Z'],
};
const PARAMETERS = {
  ...{ n: '1', limit: '1', last: 'a', after: 'a', q: 'a', name: 'a', tag: 'next', version: '1.0.0' },
  ...{ digest: DIGEST, mount: DIGEST, from: 'docker-local/a', 'digest-algorithm': 'sha512' },
  ...{ ns: 'upstream.test', scope: 'repository:a:pull', artifactType: 'a/b', format: 'text/html' },
  ...{ write: 'true', metadata_only: 'true', dry_run: 'true', grace: '1h', pattern: '^a+$', type: 'index' },
};

const escapeByte = (byte) => `%${byte.charCodeAt(0).toString(16).padStart(2, '0')}`;

/** Mostly escaped, since Node itself refuses much that is not. */
function forTarget(dice, text) {
  return asLatin1(text).replace(dice.percent(75) ? /[^\w.:@%-]/g : /[\r\n]/g, escapeByte);
}

function mutatePath(dice, request) {
  const [path, ...query] = request.target.split('?');
  const segments = path.split('/');
  // Of two, the later: the first segments only choose the route.
  const at = Math.max(dice.below(segments.length), dice.below(segments.length));
  const segment = segments[at];
  const replacement = dice.pick([
    () => [forTarget(dice, mutateText(dice, segment))],
    () => [forTarget(dice, mutateText(dice, segment))],
    () => [forTarget(dice, oddWord(dice))],
    () => [segment, forTarget(dice, oddWord(dice))],
    () => [segment.replace(/./g, escapeByte)],
    () => Array(dice.pick([0, 2, 100])).fill(segment),
  ])();
  request.target = [segments.toSpliced(at, 1, ...replacement).join('/'), ...query].join('?');
}

function mutateQuery(dice, request) {
  const [path, query] = request.target.split('?');
  const pairs = query?.split('&').map((pair) => pair.split('=')) ?? [];
  if (pairs.length === 0 || dice.percent(40)) pairs.unshift([...dice.pick(Object.entries(PARAMETERS))]);
  const pair = dice.pick(pairs);
  const side = dice.percent(90) ? 1 : 0;
  pair[side] = forTarget(dice, dice.percent(60) ? mutateText(dice, pair[side] ?? '') : oddWord(dice));
  request.target = `${path}?${pairs.map((each) => each.join('=')).join('&')}`;
}

function addHeader(dice, request) {
  const [name, values] = dice.pick(Object.entries(HEADERS));
  const value = dice.percent(35) ? dice.pick(values) : mutateHeader(dice, dice.pick(values));
  if (dice.percent(85)) request.headers = request.headers.filter(([other]) => other !== name);
  request.headers.push([name, value]);
  if (name === 'upgrade') request.headers.push(['connection', 'upgrade']);
  if (name === 'if-range') request.headers.push(['range', dice.pick(HEADERS.range)]);
}

function changeHeader(dice, { headers }) {
  const at = dice.below(headers.length);
  const [name, value] = headers[at];
  headers.splice(at, 1, ...(dice.percent(25) ? [] : [[name, mutateHeader(dice, value)]]));
}

const CHANGES = [
  ...[mutatePath, mutatePath, mutatePath, mutateQuery, mutateQuery],
  ...[addHeader, addHeader, addHeader, addHeader, changeHeader],
  (dice, request) => (request.method = dice.pick(METHODS)),
  (dice, request) => (request.version = dice.pick(VERSIONS)),
  (dice, request) => (request.target = dice.pick(ORIGINS) + request.target),
  (dice, request) => (request.body = mutateBytes(dice, request.body)),
];

const latin1 = (text) => Buffer.from(text, 'latin1');

/** `sizeOf` writes the line that starts a chunk. */
function chunked(dice, request, sizeOf) {
  const parts = [headOf(request, [['transfer-encoding', 'chunked']])];
  for (let at = 0; at < request.body.length;) {
    const chunk = request.body.subarray(at, (at += 1 + dice.below(request.body.length)));
    parts.push(latin1(`${sizeOf(chunk.length.toString(16))}\r\n`), chunk, latin1('\r\n'));
  }
  return Buffer.concat([...parts, latin1(`${sizeOf('0')}\r\n${dice.pick(['', 'x-sha256: 0\r\n'])}\r\n`)]);
}

/** Ways to send it that leave no doubt where it ends, so that it has to be answered. */
function wellFramed(dice, request, original) {
  if (dice.percent(65)) return whole(request);
  // What follows a request for an upgrade may be in the new protocol, and Node drops it.
  if (dice.percent(50) || request.headers.some(([name]) => name === 'upgrade')) {
    const bytes = chunked(dice, request, (size) => size + dice.pick(['', '', ';a=b']));
    return { bytes, methods: [request.method] };
  }
  const pipeline = [request, ...Array(dice.percent(3) ? 40 : 1).fill(dice.pick([request, original]))];
  return {
    bytes: Buffer.concat(pipeline.map((each) => whole(each).bytes)),
    methods: pipeline.map(({ method }) => method),
  };
}

/** Bytes after which the server may rightly wait for more. */
function badlyFramed(dice, request) {
  const { bytes } = whole(request);
  const { length } = request.body;
  const framedBy = (...headers) => Buffer.concat([headOf(request, headers), request.body]);
  return dice.pick([
    () => bytes.subarray(0, bytes.length - 1 - dice.below(length || bytes.length)),
    () => framedBy(['content-length', dice.pick([length + 1, length >> 1])]),
    () => framedBy(['content-length', dice.pick(ODD_NUMBERS)]),
    () =>
      framedBy(
        ['content-length', length],
        dice.pick([
          ['transfer-encoding', 'chunked'],
          ['content-length', 1],
        ]),
      ),
    () => framedBy(['transfer-encoding', mutateHeader(dice, 'gzip, chunked')]),
    () => chunked(dice, request, (size) => (dice.percent(50) ? size : mutateHeader(dice, size))),
    () => chunked(dice, request, String).subarray(0, -1 - dice.below(length + 5)),
    () => mutateBytes(dice, bytes),
  ])();
}

/** Only a few routes make a URL of the target or of `Host`, and chance would take long to find those. */
export function withImpossibleOrigins(request) {
  const host = 'a.test:99999';
  const headers = request.headers.map(([name, value]) => [name, name === 'host' ? host : value]);
  return [
    { ...request, target: `http://${host}${request.target}` },
    { ...request, headers },
  ].map(whole);
}

/** Gives what `exchange` takes. */
export function mutateRequest(dice, original) {
  const request = { ...original, headers: [...original.headers] };
  const isBadlyFramed = dice.percent(15);
  // A request whose framing is at fault is often right otherwise, so that it gets as far as its body.
  for (let count = dice.below(2) + (isBadlyFramed ? 0 : 1); count > 0; count--)
    dice.pick(CHANGES)(dice, request);
  if (!isBadlyFramed) return wellFramed(dice, request, original);
  return {
    bytes: badlyFramed(dice, request),
    methods: [request.method],
    leaves: dice.pick(['end', 'reset']),
  };
}
