/** The configuration cannot be used. The message is ready to print: one problem a line, and no secret. */
export class ConfigError extends Error {
  override name = 'ConfigError';

  constructor(readonly problems: readonly string[]) {
    super(problems.join('\n'));
  }
}

/** Thrown by a parser of one value. The message never quotes the value, which may be a secret. */
export class InvalidValue extends Error {
  override name = 'InvalidValue';
}
