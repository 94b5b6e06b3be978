import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Inflow } from '../common/inflow.js';
import type { Holdings } from './holdings.js';

/** How long a refused upload may go on sending, so that its client gets to read the refusal. */
const LINGER = 5_000;

export class ClientGoneError extends Error {}

const askedToContinue = new WeakSet<IncomingMessage>();
/** Requests whose client has to send more before anything else can happen. */
const awaitedBodies = new WeakSet<IncomingMessage>();

function awaitsContinue(message: IncomingMessage): boolean {
  return (
    message.headers.expect !== undefined && message.httpVersion === '1.1' && !askedToContinue.has(message)
  );
}

function declaredSize({ headers }: IncomingMessage): number | undefined {
  return headers['transfer-encoding'] === undefined ? Number(headers['content-length'] ?? 0) : undefined;
}

/**
 * The idle timeout is for a client that stalls. One that waits for its answer, which can take
 * minutes for an upload that is being stored, is not idle. With a listener for `timeout`, Node leaves it to us to close the connection.
 */
export function spareWhileWeWork(message: IncomingMessage, response: ServerResponse): void {
  response.on('timeout', (socket: Socket) => {
    if (awaitedBodies.has(message) || response.headersSent) socket.destroy();
    else socket.setTimeout(socket.timeout ?? 0);
  });
}

export function bodyOf(message: IncomingMessage, response: ServerResponse, holdings: Holdings): Inflow {
  return {
    size: declaredSize(message),
    async pipe(sink) {
      await holdings.holdFile();
      if (awaitsContinue(message)) response.writeContinue();
      askedToContinue.add(message);
      // A sink that fails must leave the connection alive for the error's response.
      const chunks = message.iterator({ destroyOnReturn: false }) as AsyncIterator<Buffer, undefined>;
      try {
        for (;;) {
          awaitedBodies.add(message);
          const { value } = await chunks.next().catch(() => Promise.reject(new ClientGoneError()));
          awaitedBodies.delete(message);
          if (!value) return;
          await holdings.holdUpload(value.length);
          await sink(value);
        }
      } finally {
        await chunks.return?.();
      }
    },
  };
}

export function hasUnreadBody(message: IncomingMessage): boolean {
  return !message.complete && declaredSize(message) !== 0;
}

/**
 * Sends the response now, but closes only when the client has stopped sending. Closing on unread bytes
 * resets the connection, and the client would see that in place of the response.
 */
export function endAfterRequest(
  message: IncomingMessage,
  response: ServerResponse,
  body: Buffer | undefined,
): void {
  response.flushHeaders();
  if (body) response.write(body);
  const end = (): void => {
    clearTimeout(timer);
    response.end();
  };
  const timer = setTimeout(end, LINGER);
  message.once('close', end).resume();
}
