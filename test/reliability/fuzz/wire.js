// HTTP/1.1 on a bare socket, since no client would send what the fuzzer does.
import { connect } from 'node:net';

/** Far beyond any honest answer, even on a busy machine. */
export const HANG = 30_000;
/** How long the server has to start on a request before its client leaves. */
const PATIENCE = 15;

/** A request is `{ method, target, version, headers, body }`. Its headers are pairs, and `framing` are more. */
export function headOf({ method, target, version, headers }, framing) {
  const lines = [...headers, ...framing].map(([name, value]) => `${name}: ${value}\r\n`);
  return Buffer.from(`${method} ${target} ${version}\r\n${lines.join('')}\r\n`, 'latin1');
}

export function whole(request) {
  const { method, body } = request;
  const framing = body.length > 0 ? [['content-length', body.length]] : [];
  return { bytes: Buffer.concat([headOf(request, framing), body]), methods: [method] };
}

/** `end` is undefined if the body has not all arrived. */
function chunkedBodyAt(text, start) {
  let body = '';
  for (let at = start, lineEnd; (lineEnd = text.indexOf('\r\n', at)) >= 0;) {
    const size = Number.parseInt(text.slice(at, lineEnd), 16);
    body += text.slice(lineEnd + 2, lineEnd + 2 + size);
    at = lineEnd + size + 4;
    if (!(at <= text.length)) break;
    if (size === 0) return { body, end: at };
  }
  return { body };
}

function bodyAt(text, start, headers, isClosed) {
  if (headers['transfer-encoding']) return chunkedBodyAt(text, start);
  const end = start + Number(headers['content-length'] ?? (isClosed ? text.length - start : Infinity));
  return { body: text.slice(start, end), end: end <= text.length ? end : undefined };
}

function responsesIn(text, methods, isClosed) {
  const responses = [];
  for (let at = 0, headEnd; at !== undefined && (headEnd = text.indexOf('\r\n\r\n', at)) >= 0;) {
    const [statusLine, ...lines] = text.slice(at, headEnd).split('\r\n');
    const status = Number(/^HTTP\/1\.1 (\d{3}) /.exec(statusLine)?.[1]);
    const headers = Object.fromEntries(
      lines.map((line) => line.split(/: (.*)/s)).map(([name, value]) => [name.toLowerCase(), value]),
    );
    const isBodiless = methods[responses.length] === 'HEAD' || [100, 204, 304].includes(status);
    const { body, end } = isBodiless
      ? { body: '', end: headEnd + 4 }
      : bodyAt(text, headEnd + 4, headers, isClosed);
    if (status !== 100)
      responses.push({
        status,
        headers,
        text: Buffer.from(body, 'latin1').toString(),
        isComplete: end !== undefined,
      });
    at = end;
  }
  return responses;
}

/**
 * Sends `bytes` on a new connection, and reads until each of `methods` has its response or the server closes.
 * A client that `leaves` does so soon after sending: by `end`, after which the server has to close too, or by `reset`.
 */
export function exchange(port, { bytes, methods, leaves }) {
  return new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1').setEncoding('latin1');
    let text = '';
    let answered = 0;
    const deadline = setTimeout(() => finish(true), HANG);
    const timers = [deadline];
    function finish(hasHung) {
      timers.forEach(clearTimeout);
      resolve({ responses: responsesIn(text, methods, !hasHung), hasHung });
      socket.destroy();
    }
    socket.on('data', (more) => {
      text += more;
      const count = responsesIn(text, methods, false).filter(({ isComplete }) => isComplete).length;
      // Each request of a pipeline has the whole time.
      if (count > answered) deadline.refresh();
      answered = count;
      if (answered >= methods.length) finish(false);
    });
    // A reset is one of the ways in which a server may refuse, and `close` follows it.
    socket.on('error', () => {}).on('close', () => finish(false));
    socket.write(bytes, (error) => {
      if (!leaves || error || socket.destroyed) return;
      timers.push(setTimeout(() => (leaves === 'end' ? socket.end() : socket.resetAndDestroy()), PATIENCE));
    });
  });
}
