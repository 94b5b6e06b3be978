import type { IncomingMessage } from 'node:http';
import ipaddr from 'ipaddr.js';
import { LarderError } from '../common/errors.js';
import type { ServerConfig } from '../config/types.js';

const HOST = /^(?:[a-z0-9_.-]{1,253}|\[[0-9a-f:.]{2,45}\])(?::\d{1,5})?$/;

type Address = ipaddr.IPv4 | ipaddr.IPv6;

/** Who a request is from and where it was sent, seen through the proxies that the config trusts. */
export class Front {
  readonly #proxies: [Address, number][];

  constructor(private readonly config: ServerConfig) {
    this.#proxies = config.trustedProxies.map((range) => {
      if (range.includes('/')) return ipaddr.parseCIDR(range);
      const address = ipaddr.process(range);
      return [address, address.kind() === 'ipv4' ? 32 : 128];
    });
  }

  /** The nearest address in the chain that is not one of our proxies. Those before it may be made up. */
  clientOf(message: IncomingMessage): string {
    let client = message.socket.remoteAddress ?? '';
    if (this.#proxies.length === 0) return client;
    const chain = String(message.headers['x-forwarded-for'] ?? '').split(',');
    while (this.isProxy(client)) {
      const previous = chain
        .pop()
        ?.trim()
        .replace(/^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/, '$1$2');
      if (!previous || !ipaddr.isValid(previous)) break;
      client = previous;
    }
    return client;
  }

  baseUrlOf(message: IncomingMessage): string {
    if (this.config.publicUrl) return this.config.publicUrl;
    const isProxied = this.isProxy(message.socket.remoteAddress ?? '');
    const forwarded = (name: string): string | undefined =>
      (isProxied &&
        String(message.headers[`x-forwarded-${name}`] ?? '')
          .split(',')[0]
          ?.trim()) ||
      undefined;
    const host = (forwarded('host') ?? message.headers.host ?? '').toLowerCase();
    // The pattern lets through what no URL can hold, such as the port 99999 or the address 1.2.3.4.5.
    if (!HOST.test(host) || !URL.canParse(`http://${host}`))
      throw new LarderError('INVALID_REQUEST', 'The Host header is missing, or is no host name');
    const isSecure =
      (forwarded('proto')?.toLowerCase() ?? ('encrypted' in message.socket ? 'https' : 'http')) === 'https';
    return `${isSecure ? 'https' : 'http'}://${host}`;
  }

  isProxy(text: string): boolean {
    if (this.#proxies.length === 0 || !ipaddr.isValid(text)) return false;
    const address = ipaddr.process(text);
    return this.#proxies.some((range) => range[0].kind() === address.kind() && address.match(range));
  }
}
