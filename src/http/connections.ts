import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { networkOf } from '../common/network.js';
import { shareOf } from '../common/shares.js';

/** Connections past the limit get a 503. Past this many more, they are closed unanswered. */
export const REFUSAL_ROOM = 1024;
/** With this many requests waiting on one connection, it is not read until they have been answered. */
const MAX_PIPELINED = 32;

/** The same for a connection and for the TLS socket on top of it. */
const nameOf = (socket: Socket): string => `${socket.remoteAddress ?? ''} ${socket.remotePort ?? ''}`;

/** Counts connections against their limit, and each client's against its share. */
export class Connections {
  count = 0;
  /** Without those beyond a client's share, which take nothing from the others. */
  #admitted = 0;
  readonly #byClient = new Map<string, number>();
  readonly #surplus = new Map<string, () => boolean>();

  constructor(
    readonly limit: number,
    /** A proxy speaks for many clients. */
    private readonly isProxy: (address: string) => boolean,
  ) {}

  add(socket: Socket): void {
    const address = socket.remoteAddress ?? '';
    const [client, name] = [networkOf(address), nameOf(socket)];
    const share = this.isProxy(address) ? Infinity : shareOf(this.limit);
    const held = (): number => this.#byClient.get(client) ?? 0;
    if (held() >= share + REFUSAL_ROOM / 2) return void socket.destroy();

    const change = (by: number): void => {
      const after = held() + by;
      this.count += by;
      this.#admitted += Math.min(after, share) - Math.min(held(), share);
      if (after > 0) this.#byClient.set(client, after);
      else this.#byClient.delete(client);
    };
    const isOver = (): boolean => this.#admitted > this.limit || held() > share;
    change(1);
    if (isOver()) this.#surplus.set(name, isOver);
    socket.once('close', () => {
      change(-1);
      this.#surplus.delete(name);
    });
  }

  /** Whether it came when there was no room for it, and there still is none. */
  isSurplus(socket: Socket): boolean {
    return this.#surplus.size > 0 && (this.#surplus.get(nameOf(socket))?.() ?? false);
  }
}

const pipelined = new WeakMap<Socket, { waiting: number }>();

/**
 * Node starts every request that a connection has sent ahead, though it can answer only one at a time. Each would
 * hold a file or a download meanwhile, so here they wait for their turn instead.
 */
export function whenItsTurnComes(response: ServerResponse, start: () => void): void {
  if (response.socket) return start();
  const { socket } = response.req;
  const queue = pipelined.get(socket) ?? { waiting: 0 };
  const pauseIfFull = (): void => {
    if (queue.waiting >= MAX_PIPELINED) socket.pause();
  };
  // Node resumes reading after each request that it has parsed.
  if (!pipelined.has(socket)) pipelined.set(socket.on('resume', pauseIfFull), queue);
  queue.waiting++;
  pauseIfFull();
  response.once('socket', () => {
    if (--queue.waiting === MAX_PIPELINED - 1) socket.resume();
    start();
  });
}
