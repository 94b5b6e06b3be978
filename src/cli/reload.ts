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
  apply(config: Config): void;
  log: Logger;
}

/** Reloads when the file changes and on SIGHUP. A bad file is reported, and changes nothing. */
export function keepReloading(options: ReloadOptions): () => void {
  const { path, running, log } = options;
  const reloads = new KeyedMutex();
  const reload = async (): Promise<void> => {
    try {
      const { config, warnings } = await options.load();
      options.apply(config);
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
  };
  const onChange = (): void => void reloads.run(path, reload);
  process.on('SIGHUP', onChange);
  return watchConfig(path, onChange);
}
