import type { Traffic } from '../api-types.js';
import { type Child, html, svg } from './dom.js';
import { empty, table } from './parts.js';
import { bytes, clockTime } from './wording.js';

const HEIGHT = 100;
const SLOT = 10;

/** A bar for each minute, and the same figures as a table for those who cannot see or point at it. */
export function trafficChart(traffic: Traffic[]): Child[] {
  const busy = traffic.filter((minute) => minute.served_bytes + minute.upstream_bytes > 0);
  if (busy.length === 0)
    return [empty('No traffic in the last hour. Open a repository below to connect a client.')];
  const total = (field: 'served_bytes' | 'upstream_bytes'): string =>
    bytes(busy.reduce((sum, minute) => sum + minute[field], 0));
  const served = `${total('served_bytes')} served`;
  const fetched = `${total('upstream_bytes')} fetched from upstreams`;
  const peak = Math.max(...busy.flatMap((minute) => [minute.served_bytes, minute.upstream_bytes]));
  // A power of two makes round labels.
  const top = 2 ** Math.ceil(Math.log2(Math.max(2, peak)));

  const bar = (kind: string, value: number, x: number, width: number): Child => {
    const height = Math.max(1, (HEIGHT * value) / top);
    return value > 0 && svg('rect', { class: kind, x, width, y: HEIGHT - height, height });
  };
  const slots = traffic.map(({ at, served_bytes, upstream_bytes }, index) =>
    svg(
      'g',
      {},
      svg('title', {}, `${clockTime(at)}: ${bytes(served_bytes)} served, ${bytes(upstream_bytes)} fetched`),
      svg('rect', { x: index * SLOT, width: SLOT, height: HEIGHT }),
      bar('served', served_bytes, index * SLOT + 1, SLOT - 2),
      bar('fetched', upstream_bytes, index * SLOT + 3, SLOT - 6),
    ),
  );
  const width = traffic.length * SLOT;
  const labels = (classes: string, texts: string[]): HTMLElement =>
    html(
      'div',
      { class: `quiet ${classes}`, 'aria-hidden': 'true' },
      ...texts.map((text) => html('span', {}, text)),
    );

  return [
    html(
      'p',
      { class: 'row start quiet' },
      html('span', { class: 'key served' }, served),
      html('span', { class: 'key fetched' }, fetched),
    ),
    html(
      'div',
      { class: 'chart' },
      labels('scale', [top, top / 2, 0].map(bytes)),
      svg(
        'svg',
        {
          viewBox: `0 0 ${width} ${HEIGHT}`,
          preserveAspectRatio: 'none',
          role: 'img',
          'aria-label': `Traffic by minute: ${served}, ${fetched}`,
        },
        svg('path', { d: [0, HEIGHT / 2, HEIGHT].map((y) => `M0 ${y}h${width}`).join('') }),
        ...slots,
      ),
      labels('times', ['60 min ago', '30 min ago', 'now']),
    ),
    html(
      'details',
      {},
      html('summary', { class: 'quiet' }, 'Show as a table'),
      table(
        [['Minute'], ['Served', 'number'], ['Fetched', 'number']],
        busy
          .toReversed()
          .map((minute) => [
            [clockTime(minute.at)],
            [bytes(minute.served_bytes)],
            [bytes(minute.upstream_bytes)],
          ]),
      ),
    ),
  ];
}
