import { isDeepStrictEqual } from 'node:util';
import { KeyedMutex } from '../common/async.js';
import { messageOf } from '../common/errors.js';
import type { Config } from '../config/types.js';
import { watchConfig } from '../config/watch.js';
import type { Logger } from '../telemetry/logger.js';

const NEED_RESTART = ['server', 'storage', 'redis', 'gc', 'limits'] as const;

export interface ReloadOptions {
  path: string;
  running: Config;
  load(): Promise<{ config: Config; warnings: string[] }>;
  /** Applies all of it, or throws and applies nothing. */
  apply(config: Config): Promise<void>;
  renewCertificate(): Promise<void>;
  log: Logger;
}

/** Reloads when one of the files changes, and on SIGHUP. A bad file is reported, and changes nothing. */
export function keepReloading(options: ReloadOptions): () => void {
  const { path, running, log } = options;
  const reloads = new KeyedMutex();
  let stopWatchingPolicy = watchPolicyOf(running);

  function watchPolicyOf({ auth }: Config): (() => void) | undefined {
    return auth?.policyFile === undefined ? undefined : watchConfig(auth.policyFile, onConfigChange);
  }

  async function reload(): Promise<void> {
    try {
      const { config, warnings } = await options.load();
      // Before it is read, so that the mending of a bad policy file is noticed too.
      stopWatchingPolicy?.();
      stopWatchingPolicy = watchPolicyOf(config);
      await options.apply(config);
      log.level = config.log.level;
      for (const warning of warnings) log.warn(warning);
      const sections = NEED_RESTART.filter(
        (section) => !isDeepStrictEqual(running[section], config[section]),
      );
      if (sections.length > 0)
        log.warn({ sections }, 'these sections have changed, and take effect only after a restart');
      log.info({ path, repositories: config.repositories.size }, 'reloaded the configuration');
    } catch (error) {
      log.error({ cause: messageOf(error) }, 'the new configuration is invalid; keeping the old one');
    }
  }

  async function renew(): Promise<void> {
    try {
      await options.renewCertificate();
      log.info('reloaded the certificate');
    } catch (error) {
      log.error({ cause: messageOf(error) }, 'the new certificate is unusable; keeping the old one');
    }
  }

  function onConfigChange(): void {
    void reloads.run('config', reload);
  }

  const onCertificateChange = (): void => void reloads.run('certificate', renew);
  const { tls } = running.server;
  process.on('SIGHUP', onConfigChange);
  if (tls) process.on('SIGHUP', onCertificateChange);
  const stops = [
    watchConfig(path, onConfigChange),
    ...(tls ? [tls.certFile, tls.keyFile] : []).map((file) => watchConfig(file, onCertificateChange)),
  ];
  return () => [stopWatchingPolicy, ...stops].forEach((stop) => stop?.());
}
