import { type Dispatcher, EnvHttpProxyAgent } from 'undici';
import { StartupError } from '../common/errors.js';
import { type AddressPolicy, guardedLookup } from './address-guard.js';

const CONNECT_TIMEOUT = 10_000;

export type Dispatchers = Record<AddressPolicy, Dispatcher>;

/** Connection pools that honour HTTP_PROXY, HTTPS_PROXY and NO_PROXY, one for each address policy. */
export function createDispatchers(env: NodeJS.ProcessEnv): Dispatchers {
  const proxies = { httpProxy: proxyUrl(env, 'HTTP_PROXY'), httpsProxy: proxyUrl(env, 'HTTPS_PROXY') };
  const create = (policy: AddressPolicy): Dispatcher =>
    new EnvHttpProxyAgent({
      ...proxies,
      // Proxies commonly refuse CONNECT to port 80.
      proxyTunnel: false,
      connect: { timeout: CONNECT_TIMEOUT, ...(policy !== 'any' && { lookup: guardedLookup(policy) }) },
    });
  return { public: create('public'), private: create('private'), any: create('any') };
}

function proxyUrl(env: NodeJS.ProcessEnv, name: string): string {
  const value = env[name.toLowerCase()] || env[name] || '';
  if (value === '') return '';
  // curl and Go take `proxy:3128`, so people write it.
  const url = value.includes('://') ? value : `http://${value}`;
  if (!URL.canParse(url) || !/^https?:/i.test(url)) {
    throw new StartupError(`${name} is not the URL of an HTTP proxy; write it as http://host:port.`);
  }
  return url;
}
