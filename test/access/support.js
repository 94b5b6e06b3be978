import { bearer, passwordOf } from '#support/users.js';

export const FILES = '/api/v1/local/files/';

export const dockerToken = async (larder, who) => (await larder.as(who).get('/v2/_token')).json.token;

export async function npmToken(larder, name, password = passwordOf(name)) {
  const path = `/npm/-/user/org.couchdb.user:${name}`;
  return (await larder.anonymous.put(path, JSON.stringify({ name, password }))).json.token;
}

export async function holderOf(larder, token) {
  const response = await larder.as(bearer(token)).get('/npm/-/whoami');
  return response.status === 200 ? response.json.username : response.status;
}

/** How many requests pass before the first 429. */
export async function allowanceOf(caller, path = FILES) {
  let count = 0;
  while (count < 20 && (await caller.status('GET', path)) !== 429) count++;
  return count;
}
