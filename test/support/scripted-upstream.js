// A loopback upstream that behaves like a good file server until a test scripts a fault, and records what it is asked.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { setTimeout as delay } from 'node:timers/promises';
import { startLarder } from '#support/larder.js';

export const LONG_AGO = 'Mon, 01 Jan 2024 00:00:00 GMT';

export function hexDigest(body, algorithm = 'sha256') {
  return createHash(algorithm).update(body).digest('hex');
}

export class ScriptedUpstream {
  url;
  /** Every request so far: `{ method, url, headers, status }`. */
  requests = [];
  #files = new Map();
  #scripts = [];
  #taken = 0;
  #server;
  #scheme;
  #port = 0;

  /** `tls` is `{ key, cert }`. */
  constructor({ tls } = {}) {
    const handle = (request, response) => this.#handle(request, response);
    this.#server = tls ? https.createServer(tls, handle) : http.createServer(handle);
    // The default would now and then close a pooled connection under a request, and add a retry to the log.
    this.#server.keepAliveTimeout = 0;
    this.#scheme = tls ? 'https' : 'http';
  }

  /** Listens, after `stop()` on the same port again. */
  async start() {
    await once(this.#server.listen(this.#port, '127.0.0.1'), 'listening');
    this.#port = this.#server.address().port;
    this.url = `${this.#scheme}://127.0.0.1:${this.#port}`;
    return this;
  }

  async stop() {
    if (!this.#server.listening) return;
    const closed = once(this.#server.close(), 'close');
    this.#server.closeAllConnections();
    await closed;
  }

  /** Publishes a file at a request target, query included. A validator that is `null` is left out. */
  put(url, content, options = {}) {
    const body = Buffer.from(content);
    const { etag = `"${hexDigest(body, 'md5')}"`, lastModified = null, ranges = true } = options;
    const headers = {
      'content-type': 'application/octet-stream',
      ...(etag && { etag }),
      ...(lastModified && { 'last-modified': lastModified }),
      ...(ranges && { 'accept-ranges': 'bytes' }),
      ...options.headers,
    };
    this.#files.set(url, { body, headers, ranges });
    return body;
  }

  remove(url) {
    this.#files.delete(url);
  }

  /**
   * Lets `script(reply, response, request)` answer in place of the normal `reply`. `match` is a request target,
   * or a RegExp over "METHOD target". The oldest matching script wins. Returns a function that removes it.
   */
  on(match, script, { times = Infinity } = {}) {
    const entry = { match, script, times };
    this.#scripts.push(entry);
    return () => {
      entry.times = 0;
    };
  }

  once(match, script) {
    return this.on(match, script, { times: 1 });
  }

  /** The requests since the last take. */
  take() {
    const fresh = this.requests.slice(this.#taken);
    this.#taken = this.requests.length;
    return fresh;
  }

  /** The requests since the last take, as "GET /path 200", with "-" for an answer that never began. */
  takeLog() {
    return this.take().map(({ method, url, status }) => `${method} ${url} ${status ?? '-'}`);
  }

  /** The `{ status, headers, body }` that a request gets when no script steps in. */
  replyTo(request) {
    const file = this.#files.get(request.url);
    if (!file) return { status: 404, headers: {}, body: Buffer.from('no such file') };
    if (isUnchanged(file, request.headers)) return { status: 304, headers: file.headers };
    return rangeReply(file, request.headers) ?? { status: 200, headers: file.headers, body: file.body };
  }

  #handle(request, response) {
    const { method, url, headers } = request;
    this.requests.push({
      method,
      url,
      headers,
      get status() {
        return response.headersSent ? response.statusCode : undefined;
      },
    });
    const entry = this.#scripts.find(
      ({ match, times }) =>
        times > 0 && (typeof match === 'string' ? match === url : match.test(`${method} ${url}`)),
    );
    if (entry) entry.times -= 1;
    (entry?.script ?? send)(this.replyTo(request), response, request);
  }
}

function isUnchanged(file, asked) {
  if (asked['if-none-match']) return asked['if-none-match'] === file.headers.etag;
  return Date.parse(asked['if-modified-since']) >= Date.parse(file.headers['last-modified']);
}

function rangeReply({ body, headers, ranges }, asked) {
  const range = /^bytes=(\d+)-(\d*)$/.exec(asked.range ?? '');
  if (!ranges || !range) return undefined;
  const strongEtag = headers.etag?.startsWith('W/') ? undefined : headers.etag;
  if (asked['if-range'] && ![strongEtag, headers['last-modified']].includes(asked['if-range'])) {
    return undefined;
  }
  const first = Number(range[1]);
  const last = Math.min(Number(range[2] || Infinity), body.length - 1);
  if (first > last) return { status: 416, headers: { 'content-range': `bytes */${body.length}` } };
  return {
    status: 206,
    headers: { ...headers, 'content-range': `bytes ${first}-${last}/${body.length}` },
    body: body.subarray(first, last + 1),
  };
}

export async function startUpstream(t, options) {
  const upstream = await new ScriptedUpstream(options).start();
  t.teardown(() => upstream.stop());
  return upstream;
}

/** Holds scripts back until the test calls `open()`. `reached` resolves when the first one arrives. */
export class Gate {
  #arrive;
  reached = new Promise((resolve) => (this.#arrive = resolve));
  #release;
  #opened = new Promise((resolve) => (this.#release = resolve));

  open() {
    this.#release();
  }

  pass() {
    this.#arrive();
    return this.#opened;
  }
}

/** A header whose value is `null` is left out; without a length the body is chunked. */
function sendHeaders({ status, headers, body }, response) {
  const all = { ...(status !== 304 && { 'content-length': body?.length ?? 0 }), ...headers };
  response.writeHead(status, Object.fromEntries(Object.entries(all).filter(([, value]) => value !== null)));
  response.flushHeaders();
}

/** The script of a healthy server. */
export function send(reply, response) {
  sendHeaders(reply, response);
  response.end(reply.body);
}

export function respond(status, headers = {}, body = '') {
  return (_reply, response) => send({ status, headers, body: Buffer.from(body) }, response);
}

export function redirect(location, status = 307) {
  return respond(status, { location });
}

export function withHeaders(headers, script = send) {
  return (reply, ...rest) => script({ ...reply, headers: { ...reply.headers, ...headers } }, ...rest);
}

/** Sends the right length, with one byte in the middle wrong. */
export function corrupt(script = send) {
  return (reply, ...rest) => {
    const body = Buffer.from(reply.body);
    body[body.length >> 1] ^= 0x01;
    return script({ ...reply, body }, ...rest);
  };
}

/** Accepts the request and never answers. */
export function hang() {
  return () => {};
}

/** Closes the connection without an answer. */
export function reset() {
  return (_reply, response) => response.destroy();
}

export function holdHeaders(gate, script = send) {
  return async (...exchange) => {
    await gate.pass();
    script(...exchange);
  };
}

/** Sends `count` bytes, and the rest when the gate opens; without a gate, never. */
export function stallAfter(count, gate = new Gate()) {
  return async (reply, response) => {
    sendHeaders(reply, response);
    response.write(reply.body.subarray(0, count));
    await gate.pass();
    response.end(reply.body.subarray(count));
  };
}

/** Sends `count` bytes and closes the connection, at once or when the gate opens. */
export function cutAfter(count, gate) {
  return async (reply, response) => {
    sendHeaders(reply, response);
    await new Promise((resolve) => response.write(reply.body.subarray(0, count), resolve));
    await gate?.pass();
    response.destroy();
  };
}

/** Sends the body in `pieces` parts, `interval` milliseconds apart. */
export function drip({ pieces, interval }) {
  return async (reply, response) => {
    sendHeaders(reply, response);
    const size = Math.ceil(reply.body.length / pieces);
    for (let offset = 0; offset < reply.body.length && !response.destroyed; offset += size) {
      await delay(interval);
      response.write(reply.body.subarray(offset, offset + size));
    }
    response.end();
  };
}

/**
 * Gives each test a scripted upstream and a remote of its own, all behind one Larder process, so that no test
 * inherits another's cache or outage. Declare them with `test(name, settings?, body)`, then call `run()`.
 * `settings` are the remote's keys, except that `upstream` goes to `start` and `basePath` ends `base_url`.
 */
export function remoteCases(t, { start = startUpstream, ...defaults } = {}) {
  const cases = [];
  return {
    test(name, ...rest) {
      const body = rest.pop();
      cases.push({ name, body, settings: { ...defaults, ...rest[0] }, remote: `case-${cases.length}` });
    },
    async run() {
      const remotes = {};
      for (const each of cases) {
        const { upstream: options, basePath = '', ...keys } = each.settings;
        each.upstream = await start(t, options);
        remotes[each.remote] = { base_url: each.upstream.url + basePath, ...keys };
      }
      const larder = await startLarder(t, { remotes });
      // The cases mostly wait, for a TTL or a timeout, so they may as well wait together.
      t.jobs = 6;
      for (const { name, body, settings, remote, upstream } of cases) {
        const mount = settings.package === 'docker' ? '/v2' : '/api/v1/remote';
        const url = `${larder.url}${mount}/${remote}`;
        t.test(name, { timeout: 40_000 }, (t) => body(t, { url, upstream, remote, larder }));
      }
    },
  };
}
