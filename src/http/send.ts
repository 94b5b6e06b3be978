import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Artifact, ByteRange, Content } from '../common/content.js';
import type { Reply } from '../common/exchange.js';
import { ClientGoneError, endAfterRequest, hasUnreadBody } from './body.js';
import { isNotModified, rangeOf } from './conditions.js';

/** Headers wait this long for the first bytes, so that an early failure can still become a proper error. */
const HEADER_DELAY = 250;

/** Whatever it holds, content from users and upstreams must never run as a page of this server. */
const INERT = {
  'x-content-type-options': 'nosniff',
  'content-security-policy': "default-src 'none'; sandbox",
};

type Headers = Record<string, string | number>;

/** Sends a reply and returns how many body bytes went out. `headers` is added to. */
export function send(
  request: IncomingMessage,
  response: ServerResponse,
  reply: Reply,
  headers: Headers,
  isPrivate: boolean,
): number | Promise<number> {
  Object.assign(headers, reply.headers);
  if (reply.artifact) headers['cache-control'] ??= cacheControlOf(reply.artifact);
  // What a user was shown must not be kept for others by a cache in between.
  if (isPrivate) headers['cache-control'] = `private, ${headers['cache-control'] ?? 'no-cache'}`;
  if (reply.artifact) return sendArtifact(request, response, reply.artifact, headers);
  if (reply.relay) {
    for (const [name, value] of Object.entries({ ...headers, ...INERT })) response.setHeader(name, value);
    return reply.relay(request, response).then(() => 0);
  }
  const status = reply.status ?? 200;
  const length = reply.body?.length ?? 0;
  if (status !== 204) headers['content-length'] ??= length;
  if (hasUnreadBody(request))
    endAfterRequest(request, response.writeHead(status, { ...headers, connection: 'close' }), reply.body);
  else response.writeHead(status, headers).end(reply.body);
  return request.method === 'HEAD' ? 0 : length;
}

function sendArtifact(
  request: IncomingMessage,
  response: ServerResponse,
  artifact: Artifact,
  headers: Headers,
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
    headers['content-type'] = artifact.contentType;
    if (range) headers['content-range'] = `bytes ${range.start}-${range.end - 1}/${size ?? '*'}`;
    if (size !== undefined) headers['content-length'] = range ? range.end - range.start : size;
    if (request.method === 'HEAD') {
      response.writeHead(status, headers).end();
      return 0;
    }
    if (content.bytes) {
      const body = range ? content.bytes.subarray(range.start, range.end) : content.bytes;
      response.writeHead(status, headers).end(body);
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

function describe(artifact: Artifact, headers: Headers): void {
  headers.etag = `"${artifact.etag}"`;
  headers['last-modified'] = new Date(artifact.lastModified ?? Date.now()).toUTCString();
  headers['accept-ranges'] = 'bytes';
  headers['x-artifact-source'] = artifact.source;
  if (artifact.isStale) headers['x-artifact-stale'] = 'true';
  Object.assign(headers, INERT);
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
  // A response that is queued behind another on its connection gets no `close` of its own.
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
