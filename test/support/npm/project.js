import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { attempt, run } from '../processes.js';
import { scratchDir } from '../scratch.js';

/** A folder for npm, pnpm or Yarn to work in, with a home of its own that knows no registry but this one. */
export function npmProject(t, registry, manifest = {}) {
  const root = scratchDir(t);
  const [cwd, home] = [join(root, 'project'), join(root, 'home')];
  const env = { HOME: home, CI: 'true', npm_config_globalconfig: join(home, 'no-global-config') };
  const project = {
    run: (...command) => run(command, { cwd, env }),
    attempt: (...command) => attempt(command, { cwd, env }),
    read: (name) => readFileSync(join(cwd, name), 'utf8'),
    write: (name, content) => writeFileSync(join(cwd, name), content),
    /** What these installed modules export. */
    async load(...names) {
      const script = `JSON.stringify(${JSON.stringify(names)}.map((name) => require(name)))`;
      return JSON.parse(await project.run(process.execPath, '-p', script));
    },
    /** Like a fresh clone on another machine: no modules and no cache. */
    reset(url = registry) {
      for (const folder of [home, join(cwd, 'node_modules')])
        rmSync(folder, { recursive: true, force: true });
      mkdirSync(home);
      const npmrc = [
        `registry=${url}/`,
        // npm will not publish without a token.
        `${url.replace('http:', '')}/:_authToken=unused`,
        'update-notifier=false',
        'fetch-retries=0',
        'audit=false',
        'fund=false',
      ];
      writeFileSync(join(home, '.npmrc'), npmrc.join('\n'));
      writeFileSync(join(home, '.yarnrc'), `registry "${url}/"\ndisable-self-update-check true\n`);
    },
  };
  mkdirSync(cwd);
  project.reset();
  project.write('package.json', JSON.stringify({ name: 'app', version: '1.0.0', ...manifest }));
  return project;
}
