import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Artifact, ByteRange, Content } from '../common/content.js';
import type { Reply } from '../common/exchange.js';
import { ClientGoneError, endAfterRequest, hasUnreadBody } from './body.js';
import { isNotModified, rangeOf } from './conditions.js';

/** Headers wait this long for the first bytes, so that an early failure can still become a proper error. */
const HEADER_DELAY = 250;
const MAX_REMEMBERED_DATES = 4096;

/** Whatever it holds, content from users and upstreams must never run as a page of this server. */
const INERT = ['x-content-type-options', 'nosniff', 'content-security-policy', "default-src 'none'; sandbox"];

/** Names and values in turn. Node writes such a list a good deal quicker than an object, and no name may repeat. */
export type HeaderList = string[];

export function addHeaders(
  list: HeaderList,
  headers: Readonly<Record<string, string>> | undefined,
): HeaderList {
  for (const name in headers) list.push(name, headers[name] ?? '');
  return list;
}

/** Sends a reply and returns how many body bytes went out. `headers` is added to. */
export function send(
  request: IncomingMessage,
  response: ServerResponse,
  reply: Reply,
  headers: HeaderList,
  isPrivate: boolean,
): number | Promise<number> {
  const { artifact, relay, body, status = 200 } = reply;
  addHeaders(headers, reply.headers);
  const cacheControl = reply.cacheControl ?? (artifact ? cacheControlOf(artifact) : 'no-store');
  // What a user was shown must not be kept for others by a cache in between.
  headers.push('cache-control', isPrivate ? `private, ${cacheControl}` : cacheControl);
  if (artifact) return sendArtifact(request, response, artifact, headers);
  if (relay) {
    headers.push(...INERT);
    for (let at = 0; at < headers.length; at += 2)
      response.setHeader(headers[at] ?? '', headers[at + 1] ?? '');
    return relay(request, response).then(() => 0);
  }
  const length = body?.length ?? 0;
  if (status !== 204) headers.push('content-length', String(length));
  if (hasUnreadBody(request))
    endAfterRequest(request, response.writeHead(status, [...headers, 'connection', 'close']), body);
  else response.writeHead(status, headers).end(body);
  return request.method === 'HEAD' ? 0 : length;
}

function sendArtifact(
  request: IncomingMessage,
  response: ServerResponse,
  artifact: Artifact,
  headers: HeaderList,
): number | Promise<number> {
  const { content, size } = artifact;
  let isStreaming = false;
  try {
    describe(artifact, headers);
    if (isNotModified(request.headers, artifact)) {
      response.writeHead(304, headers).end();
      return 0;
    }
    const range = request.method === 'GET' ? rangeOf(request.headers, artifact) : undefined;
    const status = range ? 206 : 200;
    headers.push('content-type', artifact.contentType);
    if (range) headers.push('content-range', `bytes ${range.start}-${range.end - 1}/${size ?? '*'}`);
    if (size !== undefined) headers.push('content-length', String(range ? range.end - range.start : size));
    if (request.method === 'HEAD') {
      response.writeHead(status, headers).end();
      return 0;
    }
    if (content.bytes) {
      const body = range ? content.bytes.subarray(range.start, range.end) : content.bytes;
      // Unlike `end`, `write` leaves the system call to the next tick, where those of many responses follow each other.
      response.writeHead(status, headers).write(body, () => response.end());
      return body.length;
    }
    isStreaming = true;
    return stream(response, content, range, () => response.writeHead(status, headers));
  } finally {
    if (!isStreaming) content.close();
  }
}

function cacheControlOf({ maxAge }: Artifact): string {
  if (maxAge === Infinity) return 'max-age=31536000, immutable';
  return maxAge > 0 ? `max-age=${Math.ceil(maxAge / 1000)}` : 'no-cache';
}

/** By the second. Writing a date takes longer than all the other headers together. */
const httpDates = new Map<number, string>();

function httpDate(time: number): string {
  const second = Math.floor(time / 1000);
  let date = httpDates.get(second);
  if (date === undefined) {
    if (httpDates.size >= MAX_REMEMBERED_DATES) httpDates.clear();
    httpDates.set(second, (date = new Date(time).toUTCString()));
  }
  return date;
}

function describe(artifact: Artifact, headers: HeaderList): void {
  headers.push('etag', `"${artifact.etag}"`, 'last-modified', httpDate(artifact.lastModified ?? Date.now()));
  headers.push('accept-ranges', 'bytes', 'x-artifact-source', artifact.source, ...INERT);
  if (artifact.isStale) headers.push('x-artifact-stale', 'true');
}

async function stream(
  response: ServerResponse,
  content: Content,
  range: ByteRange | undefined,
  writeHead: () => void,
): Promise<number> {
  const begin = (): void => {
    if (!response.headersSent) writeHead();
  };
  const timer = setTimeout(() => {
    begin();
    response.flushHeaders();
  }, HEADER_DELAY);
  let sent = 0;
  let failWrite: (error: Error) => void = () => undefined;
  const onClose = (): void => {
    content.close();
    failWrite(new ClientGoneError());
  };
  const socket = response.req.socket;
  socket.once('close', onClose);
  // Chunks are lent, so each write has to reach the kernel before the next chunk is read.
  const write = (chunk: Buffer): Promise<void> =>
    new Promise((resolve, reject) => {
      if (socket.destroyed) return reject(new ClientGoneError());
      failWrite = reject;
      begin();
      sent += chunk.length;
      response.write(chunk, (error) => (error ? reject(new ClientGoneError()) : resolve()));
    });
  try {
    if (socket.destroyed) throw new ClientGoneError();
    await content.pipe(write, range);
    begin();
    response.end();
    return sent;
  } catch (error) {
    throw socket.destroyed ? new ClientGoneError() : error;
  } finally {
    clearTimeout(timer);
    socket.off('close', onClose);
    content.close();
  }
}
