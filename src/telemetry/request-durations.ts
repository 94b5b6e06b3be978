const NAME = 'larder_http_request_duration_seconds';
const BOUNDS = [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60, 300, Infinity];

interface Series {
  /** One for each bound, not yet cumulative. */
  counts: number[];
  sum: number;
}

/**
 * A histogram by method and status. prom-client's own validates and hashes its labels for every observation,
 * which shows in the profile of a warm request. Node's parser takes only known methods, so the labels are bounded.
 */
export class RequestDurations {
  readonly #byMethod = new Map<string, Map<number, Series>>();

  observe(method: string, status: number, seconds: number): void {
    let byStatus = this.#byMethod.get(method);
    if (!byStatus) this.#byMethod.set(method, (byStatus = new Map<number, Series>()));
    let series = byStatus.get(status);
    if (!series) byStatus.set(status, (series = { counts: BOUNDS.map(() => 0), sum: 0 }));
    const bucket = BOUNDS.findIndex((bound) => seconds <= bound);
    series.counts[bucket] = (series.counts[bucket] ?? 0) + 1;
    series.sum += seconds;
  }

  render(): string {
    const lines = [
      `# HELP ${NAME} Time from a request to the end of its response`,
      `# TYPE ${NAME} histogram`,
    ];
    for (const [method, byStatus] of this.#byMethod) {
      for (const [status, { counts, sum }] of byStatus) {
        const labels = `method="${method}",status="${status}"`;
        let total = 0;
        for (const [bucket, bound] of BOUNDS.entries()) {
          lines.push(
            `${NAME}_bucket{le="${bound === Infinity ? '+Inf' : bound}",${labels}} ${(total += counts[bucket] ?? 0)}`,
          );
        }
        lines.push(`${NAME}_sum{${labels}} ${sum}`, `${NAME}_count{${labels}} ${total}`);
      }
    }
    return `${lines.join('\n')}\n`;
  }
}
