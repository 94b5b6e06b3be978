import {
  corrupt,
  cutAfter,
  drip,
  hang,
  reset,
  respond,
  send,
  stallAfter,
} from '#support/scripted-upstream.js';

const FAULT_PERCENT = 20;

/** Makes a share of the upstream's answers go wrong, and counts them in `tally`. Returns what ends that. */
export function injectFaults(registry, dice, tally) {
  return registry.on(/./, (reply, response, request) => {
    const faults = [
      ['error', respond(dice.pick([500, 502, 503, 429]))],
      ['reset', reset()],
    ];
    if (dice.percent(10)) faults.push(['hang', hang()]);
    if (request.method === 'GET' && reply.body?.length > 1) {
      const somewhere = dice.below(reply.body.length);
      faults.push(['cut', cutAfter(somewhere)], ['slow', drip({ pieces: 8, interval: 15 })]);
      if (dice.percent(20)) faults.push(['stall', stallAfter(somewhere)]);
      // Without a digest, nobody could tell.
      if (request.url.includes('sha256:')) faults.push(['corrupt', corrupt()]);
    }
    const [name, script] = dice.percent(FAULT_PERCENT) ? dice.pick(faults) : ['none', send];
    tally[name] = (tally[name] ?? 0) + 1;
    script(reply, response, request);
  });
}
