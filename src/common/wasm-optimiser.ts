import { setFlagsFromString } from 'node:v8';

/**
 * Whether V8 optimises the WebAssembly that is loaded from now on. Doing so takes 30 MiB for undici's HTTP parser and
 * 50 MiB for Cedar, and gains them little. A hash function becomes several times as fast.
 */
export function setWasmOptimiser(isOn: boolean): void {
  for (const flag of ['wasm-tier-up', 'wasm-dynamic-tiering'])
    setFlagsFromString(`--${isOn ? '' : 'no-'}${flag}`);
}
