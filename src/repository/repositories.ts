import { isDeepStrictEqual } from 'node:util';
import type { Cache } from '../cache/cache.js';
import type { LimitsConfig, RepositoryConfig } from '../config/types.js';
import type { Metrics } from '../telemetry/metrics.js';
import type { Dispatchers } from '../upstream/dispatchers.js';
import { Upstream } from '../upstream/upstream.js';
import { RemoteRepository } from './remote/remote-repository.js';
import type { Repository } from './repository.js';

export interface RepositoryServices {
  cache: Cache;
  dispatchers: Dispatchers;
  limits: LimitsConfig;
  metrics: Metrics;
}

/** The configured repositories. A request keeps the ones it started with, so a reload disturbs no transfer. */
export class Repositories {
  #byName = new Map<string, Repository>();

  constructor(private readonly services: RepositoryServices) {}

  /** A repository whose settings are unchanged stays, with its tokens and what it knows of its upstream. */
  configure(configs: ReadonlyMap<string, RepositoryConfig>): void {
    const next = new Map<string, Repository>();
    for (const [name, config] of configs) {
      const current = this.#byName.get(name);
      next.set(name, current && isDeepStrictEqual(current.config, config) ? current : this.#create(config));
    }
    this.#byName = next;
  }

  named(name: string): Repository | undefined {
    return this.#byName.get(name);
  }

  all(): Repository[] {
    return [...this.#byName.values()];
  }

  find(matches: (config: RepositoryConfig) => boolean): Repository | undefined {
    for (const repository of this.#byName.values()) if (matches(repository.config)) return repository;
    return undefined;
  }

  /** Leaves out a remote whose upstream is failing: its expired files are all that builds have. */
  fileTtls(): Map<string, number> {
    const remotes = this.all().filter((repository) => repository instanceof RemoteRepository);
    return new Map(
      remotes
        .filter(({ config, upstream }) => config.cache.fileTtl > 0 && !upstream.health.isTroubled)
        .map(({ config }) => [config.name, config.cache.fileTtl]),
    );
  }

  #create(config: RepositoryConfig): Repository {
    const { cache, dispatchers, limits, metrics } = this.services;
    if (config.type !== 'remote') throw new Error(`No format supports ${config.type} repositories`);
    const stats = metrics.of(config.name);
    return new RemoteRepository(config, new Upstream(config, dispatchers, limits, stats), cache, stats);
  }
}
