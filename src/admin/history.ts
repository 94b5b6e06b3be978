import type { Repositories } from '../repository/repositories.js';
import type { Metrics } from '../telemetry/metrics.js';
import type { Traffic } from './api-types.js';

const MINUTE = 60_000;
const MINUTES = 60;

interface Sample {
  at: number;
  totals: Map<string, { served: number; upstream: number }>;
}

/** The last hour's traffic, from a sample of the counters each minute. */
export class History {
  readonly #samples: Sample[] = [{ at: Date.now(), totals: new Map() }];

  constructor(
    private readonly repositories: Repositories,
    private readonly metrics: Metrics,
  ) {
    setInterval(() => {
      if (this.#samples.push(this.#sample()) > MINUTES) this.#samples.shift();
    }, MINUTE).unref();
  }

  traffic(names: string[]): Traffic[] {
    const samples = [...this.#samples, this.#sample()];
    const firstAt = samples[0]?.at ?? 0;
    return Array.from({ length: MINUTES }, (_, minute) => {
      const index = minute - MINUTES + this.#samples.length;
      const [from, to] = index < 0 ? [] : samples.slice(index, index + 2);
      const grown = (field: 'served' | 'upstream'): number =>
        names.reduce(
          (sum, name) =>
            sum + Math.max(0, (to?.totals.get(name)?.[field] ?? 0) - (from?.totals.get(name)?.[field] ?? 0)),
          0,
        );
      return {
        at: new Date(from?.at ?? firstAt + index * MINUTE).toISOString(),
        served_bytes: grown('served'),
        upstream_bytes: grown('upstream'),
      };
    });
  }

  #sample(): Sample {
    const totals = this.repositories.all().map(({ config: { name } }) => {
      const { bytesServed: served, upstreamBytes: upstream } = this.metrics.of(name);
      return [name, { served, upstream }] as const;
    });
    return { at: Date.now(), totals: new Map(totals) };
  }
}
