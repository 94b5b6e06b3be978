import { messageOf } from '../common/errors.js';
import { repositoriesIn } from '../cache/layout.js';
import type { RepositoryConfig } from '../config/types.js';
import { formats } from '../formats/index.js';
import type { Repositories } from '../repository/repositories.js';
import type { Store } from '../store/store.js';
import type { Logger } from '../telemetry/logger.js';

const RETRY_DELAY = 5_000;

/** Hosted content that nothing serves, since its repository has been removed, or has another type or package now. */
export class StrandedContent {
  /** By repository. */
  warnings: ReadonlyMap<string, string> = new Map();
  #latest = 0;

  constructor(
    private readonly store: Store,
    private readonly repositories: Repositories,
    private readonly log: Logger,
  ) {}

  /** Looks again, and logs what it finds. It keeps trying while the store is down. */
  async look(): Promise<void> {
    const run = ++this.#latest;
    try {
      const found = new Map<string, string>();
      for await (const name of repositoriesIn(this.store)) {
        const config = this.repositories.named(name)?.config;
        if (!name.startsWith('_') && (await this.#hasUnserved(name, config)))
          found.set(name, warningFor(name, config));
      }
      if (run !== this.#latest) return;
      this.warnings = found;
      for (const [repository, warning] of found) this.log.warn({ repository }, warning);
    } catch (error) {
      this.log.debug({ cause: messageOf(error) }, 'could not look for stranded hosted content');
      setTimeout(() => void (run === this.#latest && this.look()), RETRY_DELAY).unref();
    }
  }

  async #hasUnserved(name: string, config: RepositoryConfig | undefined): Promise<boolean> {
    const served = config?.type === 'local' ? formats[config.package]?.contentFolders : undefined;
    const others = Object.values(formats).flatMap(({ contentFolders = [] }) =>
      contentFolders.filter((each) => !served?.includes(each)),
    );
    for await (const { key } of this.store.list(`${name}/`, { shallow: true })) {
      if (!others.includes(key.slice(name.length + 1, -1))) continue;
      // A folder can be left empty on a filesystem.
      for await (const entry of this.store.list(key, { anyOrder: true })) if (entry.key) return true;
    }
    return false;
  }
}

function warningFor(name: string, config: RepositoryConfig | undefined): string {
  const why = !config
    ? 'no repository has that name'
    : config.type === 'local'
      ? `it is not of the package ${config.package}`
      : `${name} is a ${config.type} repository now, and answers for the same names from ${config.type === 'remote' ? 'its upstream' : 'its members'}`;
  return `The store holds hosted content of ${name} that is not served, because ${why}. To serve it again, define ${name} as a local repository of its old package.`;
}
