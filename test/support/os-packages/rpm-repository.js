import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';

import { run } from '../processes.js';
import { scratchDir } from '../scratch.js';

const spec = (name, version) => `
Name: ${name}
Version: ${version}
Release: 1
Summary: A test package
License: MIT
BuildArch: noarch

%description
Installs one file that holds its version.

%install
mkdir -p %{buildroot}/usr/share/${name}
printf ${version} > %{buildroot}/usr/share/${name}/version

%files
/usr/share/${name}/version
`;

/** A repository made by rpmbuild and createrepo_c, served by a scripted upstream under `prefix`. */
export function rpmRepository(t, upstream, prefix) {
  const dir = scratchDir(t);
  const root = join(dir, 'repository');
  mkdirSync(root);
  let published = [];

  function upload() {
    for (const url of published) upstream.remove(url);
    published = [];
    for (const entry of readdirSync(root, { recursive: true, withFileTypes: true })) {
      if (!entry.isFile()) continue;
      const path = join(entry.parentPath, entry.name);
      published.push(`${prefix}/${relative(root, path)}`);
      upstream.put(published.at(-1), readFileSync(path));
    }
  }

  return {
    /** Adds a package that installs /usr/share/NAME/version. The old metadata goes, as on a real mirror. */
    async publish(name, version, createrepoOptions = []) {
      const options = { cwd: dir, env: { HOME: dir } };
      writeFileSync(join(dir, 'package.spec'), spec(name, version));
      const macros = [`_rpmdir ${root}/Packages`, `_tmppath ${dir}`, '__os_install_post %{nil}'];
      await run(
        ['rpmbuild', '-bb', ...macros.flatMap((macro) => ['--define', macro]), 'package.spec'],
        options,
      );
      await run(['createrepo_c', '--no-database', ...createrepoOptions, root], options);
      upload();
    },
  };
}
