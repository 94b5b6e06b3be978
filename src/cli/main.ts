#!/usr/bin/env node
import { program } from 'commander';
import { StartupError } from '../common/errors.js';
import { VERSION } from '../common/version.js';
import { ConfigError } from '../config/errors.js';

const CONFIG_FLAG = [
  '-c, --config <path>',
  'a YAML file, or a folder of them (default: CONFIG_PATH, else the shipped one)',
] as const;

// Each command loads its own code, so that none pays for another's.
program
  .name('larder')
  .description('A pull-through cache and artifact registry')
  .version(VERSION)
  .showHelpAfterError();

program
  .command('serve')
  .description('serve the configured repositories')
  .option(...CONFIG_FLAG)
  .option('-l, --listen <host:port>', 'the address to listen on (default: LISTEN_ADDR, else server.listen)')
  .action(async (options: { config?: string; listen?: string }) => {
    await (await import('./serve.js')).serve(options);
    process.exit(0);
  });

program
  .command('check')
  .description('validate the configuration, and print it with secrets hidden')
  .option(...CONFIG_FLAG)
  .action(async (options: { config?: string }) => (await import('./check.js')).check(options));

program
  .command('hash')
  .description('read a password from the terminal or a pipe, and print its hash for the config')
  .option('--token', 'hash a token instead')
  .option('--generate', 'make up a random one')
  .action(async (options: { token?: boolean; generate?: boolean }) =>
    (await import('./hash.js')).hash(options),
  );

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof ConfigError || error instanceof StartupError)) throw error;
  process.stderr.write(`${error.message}\n`, () => process.exit(1));
}
