// Users for tests of access, each with a password and a token that follow from their name.
export const passwordOf = (name) => `${name}-password`;
export const tokenOf = (name) => `${name}-token`;

/** `auth.users`, from each user's groups. */
export function usersOf(groupsByName) {
  return Object.fromEntries(
    Object.entries(groupsByName).map(([name, groups]) => [
      name,
      { password: passwordOf(name), tokens: [tokenOf(name)], groups },
    ]),
  );
}

export function basic(name, password = passwordOf(name), encoding = 'utf8') {
  return { authorization: `Basic ${Buffer.from(`${name}:${password}`, encoding).toString('base64')}` };
}

export function bearer(token) {
  return { authorization: `Bearer ${token}` };
}
