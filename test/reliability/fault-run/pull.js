import { TIMED_OUT, within } from '#dist/common/async.js';
import { open } from '#support/client.js';

/** Far beyond every timeout of the run. */
const HUNG_AFTER = 60_000;
const HONEST_ERRORS = [429, 502, 503, 504];

/** Decides how a client asks for `item`: for all of it or a range, and whether it leaves early. */
export function planPull(dice, item) {
  const shortest = Math.min(...item.versions.map(({ length }) => length));
  const start = dice.below(shortest);
  const range = { start, end: start + 1 + dice.below(shortest - start) };
  return {
    range: shortest > 0 && dice.percent(25) ? range : undefined,
    leavesAfter: dice.percent(10) ? dice.below(shortest) : undefined,
  };
}

/** Resolves with `right`, `wrong`, `hung`, `left`, `cut`, `error` or `unreachable`. */
export async function pull(larder, item, plan = {}) {
  const outcome = await within(HUNG_AFTER, attempt(larder.url + item.path, item, plan));
  return outcome === TIMED_OUT ? 'hung' : outcome;
}

async function attempt(url, { versions }, { range, leavesAfter }) {
  const headers = range ? { range: `bytes=${range.start}-${range.end - 1}` } : {};
  const transfer = await open(url, { headers }).catch((error) => {
    if (error.code !== 'ECONNREFUSED') throw error;
  });
  if (!transfer) return 'unreachable';
  if (leavesAfter !== undefined) {
    await transfer.waitForBytes(leavesAfter).catch(() => {});
    transfer.abort();
    return 'left';
  }
  const { complete, status, body } = await transfer.finish();
  if (!complete) return 'cut';
  if (HONEST_ERRORS.includes(status)) return 'error';
  const isRight = (version) =>
    status === 206 && range
      ? body.equals(version.subarray(range.start, range.end))
      : status === 200 && body.equals(version);
  return versions.some(isRight) ? 'right' : 'wrong';
}
