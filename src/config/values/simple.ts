import { InvalidValue } from '../errors.js';

export function parseText(text: string): string {
  return text.trim();
}

/** Keeps spaces, which may be meant, but not the line break that ends a secret's file or a block scalar. */
export function parseVerbatim(text: string): string {
  return text.replace(/\r?\n$/, '');
}

export function parseBoolean(text: string): boolean {
  if (/^(true|yes|on|1)$/i.test(text.trim())) return true;
  if (/^(false|no|off|0)$/i.test(text.trim())) return false;
  throw new InvalidValue('is neither true nor false. Write one of them.');
}

export function parseCount(text: string): number {
  const count = /^\d+(_\d+)*$/.test(text.trim()) ? Number(text.replaceAll('_', '')) : NaN;
  if (Number.isSafeInteger(count) && count > 0) return count;
  throw new InvalidValue('is not a count. Write a whole number, 1 or more.');
}

/** A parser for one of `choices`, or of their `synonyms`, in any letter case. */
export function oneOf<T extends string>(choices: readonly T[], synonyms: Record<string, T> = {}) {
  const meanings = new Map([
    ...choices.map((choice) => [choice, choice] as const),
    ...Object.entries(synonyms),
  ]);
  return (text: string): T => {
    const choice = meanings.get(text.trim().toLowerCase());
    if (choice !== undefined) return choice;
    throw new InvalidValue(`is not one of the choices. Write one of: ${choices.join(', ')}.`);
  };
}
