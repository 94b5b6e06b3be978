#!/usr/bin/env node
// Exits 0 if the Larder at LISTEN_ADDR is alive. The image has no curl, and a kubelet cannot reach a pod's loopback.
import http from 'node:http';

import { parseListen } from '../dist/config/values/address.js';

const TIMEOUT = 4_000;
const LOOPBACK_OF = { '0.0.0.0': '127.0.0.1', '::': '::1' };

const { host, port } = parseListen(process.env.LISTEN_ADDR?.trim() || '8000');

function statusOver(protocol) {
  return new Promise((resolve, reject) => {
    const target = { host: LOOPBACK_OF[host] ?? host, port, path: '/health' };
    // The certificate is for the name that clients use.
    const options = { agent: false, rejectUnauthorized: false, signal: AbortSignal.timeout(TIMEOUT) };
    protocol
      .get({ ...target, ...options }, (reply) => resolve(reply.resume().statusCode))
      .on('error', reject);
  });
}

try {
  // A TLS server hangs up on plain HTTP.
  const status = await statusOver(http).catch(async (error) => {
    if (error.code !== 'ECONNRESET') throw error;
    return statusOver(await import('node:https'));
  });
  if (status !== 200) throw new Error(`/health answered ${status}`);
} catch (error) {
  console.error(`Larder is not healthy: ${error.message}`);
  process.exitCode = 1;
}
