import { InvalidValue } from '../errors.js';

// `${` before anything but a name is left alone, as is any other `$`: patterns and password hashes have them.
const REFERENCE = /\$\$\{|\$\{([A-Za-z_]\w*)(?::-((?:(?!\$\{)[^}])*))?\}|\$\{\s*[A-Za-z_]/g;

/** Expands `${NAME}` and `${NAME:-fallback}` once. `$${` is a literal `${`. */
export function expandVariables(text: string, env: NodeJS.ProcessEnv): string {
  return text.replace(REFERENCE, (match, name: string | undefined, fallback: string | undefined) => {
    if (match === '$${') return '${';
    if (name === undefined) {
      throw new InvalidValue(
        'has a malformed variable. Write ${NAME} or ${NAME:-fallback}, or $${ for a literal ${.',
      );
    }
    const value = Object.hasOwn(env, name) ? env[name] : undefined;
    if (fallback !== undefined && !value) return fallback;
    if (value !== undefined) return value;
    throw new InvalidValue(
      `the environment variable ${name} is not set. Set it, or write \${${name}:-fallback}.`,
    );
  });
}
