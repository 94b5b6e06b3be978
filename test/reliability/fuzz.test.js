import t from 'tap';

import { sized } from '#support/requires.js';

import { FORMATS, ROUTES } from '../access/route-rules.js';
import { runFuzz, TARGETS } from './fuzz/run.js';

const ROUTE_ROUNDS = sized(1, 3);
const PARSER_ROUNDS = sized(2, 12);
/** A parser that has not yet both accepted and refused a mutation gets more of them, up to this many. */
const LAST_ROUND = 200;

const hasBothOutcomes = ({ accepted, refused }) => accepted > 0 && refused > 0;

/** Round 0 is the valid input. A parser does without it here, since it has to accept a mutation. */
function wants(group, _target, round, tally) {
  if (group === 'routes') return round <= ROUTE_ROUNDS;
  return round > 0 && (round <= PARSER_ROUNDS || !hasBothOutcomes(tally));
}

// On a busy machine it can take several times as long as on an idle one.
t.setTimeout(240_000);

t.test('the fuzzer has a request for every route and method', async (t) => {
  const linesOf = (route, methods) => Object.keys(methods).map((method) => `${method} ${route}`);
  const expected = [
    ...Object.entries(ROUTES).flatMap(([route, [, methods]]) => linesOf(route, methods)),
    ...Object.entries(FORMATS).flatMap(([format, paths]) =>
      paths.flatMap(([path, methods]) => linesOf(`${format} ${path}`, methods)),
    ),
  ];
  t.strictSame(TARGETS.routes.map(({ name }) => name).sort(), expected.sort());
});

t.test('no mutated request or document stops Larder, hangs, or gets a 500', async (t) => {
  const { problems, tallies, trials, statuses, health } = await runFuzz(t, {
    seed: 1,
    rounds: LAST_ROUND,
    wants,
  });
  t.comment(JSON.stringify({ trials, statuses, health }));
  // As a comment, since tap would fold the long lines of a diagnostic.
  for (const problem of problems) t.comment(JSON.stringify(problem, null, 2));
  t.equal(problems.length, 0, 'every route accepts its valid request, and no input does harm');

  const { routes, ...parsers } = tallies;
  const namesWhere = (group, isFlawed) => Object.keys(group).filter((name) => isFlawed(group[name]));
  const accepted = Object.values(routes).reduce((sum, tally) => sum + tally.accepted, 0);
  t.strictSame(
    namesWhere(routes, ({ inputs }) => inputs === 0),
    [],
    'every route got its mutations',
  );
  t.ok(accepted > TARGETS.routes.length * ROUTE_ROUNDS, 'many of those succeeded');
  t.strictSame(
    namesWhere(Object.assign({}, ...Object.values(parsers)), (tally) => !hasBothOutcomes(tally)),
    [],
    'every parser accepted some mutations and refused others',
  );
  t.ok(health.checks > 1, '/health was asked meanwhile');
});
