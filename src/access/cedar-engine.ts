import { createRequire } from 'node:module';
import { setFlagsFromString } from 'node:v8';

export type Engine = typeof import('@cedar-policy/cedar-wasm/nodejs');

// V8 aborts the process if it has to deoptimise a function during a call to Cedar that it has inlined there.
setFlagsFromString('--no-turbo-inline-js-wasm-calls');

/**
 * A new instance of Cedar. One that has run out of stack stays broken, so a policy file is never tried on the instance
 * that is deciding requests.
 */
export function loadEngine(): Engine {
  const require = createRequire(import.meta.url);
  const path = require.resolve('@cedar-policy/cedar-wasm/nodejs');
  const engine = require(path) as Engine;
  Reflect.deleteProperty(require.cache, path);
  return engine;
}
