import { once } from 'node:events';
import { Agent } from 'node:http';
import { connect } from 'node:net';

/** Another client, as Larder counts them. Linux has all of 127.0.0.0/8 on loopback. */
export const OTHER_ADDRESS = '127.0.0.2';
export const fromOtherAddress = { agent: new Agent({ localAddress: OTHER_ADDRESS }) };
export const ON_LINUX = { skip: process.platform !== 'linux' && 'needs a second loopback address' };

/** A connection that has sent `text`, and reads nothing unless it is asked to. It is closed when the test ends. */
export async function sendRaw(t, { url }, text = '') {
  const socket = connect(new URL(url).port, '127.0.0.1').on('error', () => {});
  t.teardown(() => socket.destroy());
  await once(socket, 'connect');
  socket.write(text);
  return socket;
}

export function requestHead(method, target, headers = {}) {
  const lines = Object.entries({ host: 'larder', ...headers }).map(
    ([name, value]) => `${name}: ${value}\r\n`,
  );
  return `${method} ${target} HTTP/1.1\r\n${lines.join('')}\r\n`;
}

export async function statusOf(socket) {
  return Number(String(await once(socket, 'data')).split(' ')[1]);
}
