// Metrics, from the text of a scrape.
import { Offers } from './offers.js';

/** Which series Node's own metrics have depends on the moment and on Node's version, so their labels are left out. */
const NODES_OWN = /^(nodejs|process)_/;
const LINUX_ONLY = /^process_(heap_bytes|virtual_memory_bytes|open_fds|max_fds)$/;
/** A query can name a value of these. Whether a client counts as having left, with 499, depends on timing. */
const HELD_VALUE = /^(method|code|status)=(?!499)/;

export function metricsIn(scrape) {
  const offers = new Offers();
  for (const [, name, type] of scrape.matchAll(/^# TYPE (\S+) (\S+)$/gm)) {
    if (LINUX_ONLY.test(name)) continue;
    offers.add(name, `type ${type}`);
    if (NODES_OWN.test(name)) continue;
    const series = new RegExp(`^(${name}(?:_bucket|_sum|_count)?)(?:\\{(.*)\\})? `, 'gm');
    for (const [, seriesName, labels = ''] of scrape.matchAll(series)) {
      offers.add(name, `series ${seriesName}`);
      // A query can name a bucket by its bound.
      for (const [, label, value] of labels.matchAll(/(\w+)="([^"]*)"/g)) {
        offers.add(name, label === 'le' ? `bucket ${value}` : `label ${label}`);
        if (HELD_VALUE.test(`${label}=${value}`)) offers.add(name, `label ${label} can be ${value}`);
      }
    }
  }
  return offers.list();
}
