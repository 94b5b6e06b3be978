/** Gives the rigs, outside tap, the `teardown` that they expect of a test. */
export async function withTeardown(body) {
  const teardowns = [];
  try {
    return await body({ teardown: (action) => teardowns.unshift(action) });
  } finally {
    for (const action of teardowns) await action();
  }
}
