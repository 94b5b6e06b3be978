import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';

import { attempt, run } from '../processes.js';
import { scratchDir } from '../scratch.js';
import { send, startUpstream } from '../scripted-upstream.js';

const DEBIAN_REPOSITORY = '/usr/share/maven-repo';

/** Debian's Maven repository behind a file server. It has the plugins, and no checksum files. */
export async function startDebianRepository(t) {
  const upstream = await startUpstream(t);
  upstream.on(/^(?:GET|HEAD) /, async (missing, response, { url }) => {
    const body = await readFile(join(DEBIAN_REPOSITORY, url)).catch(() => undefined);
    send(body ? { status: 200, headers: {}, body } : missing, response);
  });
  return upstream;
}

/** The full name of a goal, at the version of its plugin that Debian has. */
export function goal(plugin, name) {
  const artifactId = `maven-${plugin}-plugin`;
  const folder = join(DEBIAN_REPOSITORY, 'org/apache/maven/plugins', artifactId);
  // The other versions only point to that one.
  const version = readdirSync(folder).find((each) =>
    existsSync(join(folder, each, `${artifactId}-${each}.jar`)),
  );
  return `org.apache.maven.plugins:${artifactId}:${version}:${name}`;
}

/** mvn with strict checksums, an empty local repository, and `mirror` in place of every other. */
export function mavenClient(t, mirror) {
  const home = scratchDir(t);
  const settings = join(home, 'settings.xml');
  writeFileSync(
    settings,
    `<settings>
      <localRepository>${home}/repository</localRepository>
      <mirrors>
        <mirror><id>larder</id><url>${mirror}</url><mirrorOf>*</mirrorOf></mirror>
      </mirrors>
      <profiles>
        <profile>
          <id>larder</id>
          <repositories>
            <repository>
              <id>central</id><url>${mirror}</url><snapshots><enabled>true</enabled></snapshots>
            </repository>
          </repositories>
        </profile>
      </profiles>
      <activeProfiles><activeProfile>larder</activeProfile></activeProfiles>
    </settings>`,
  );
  // The flags halve the CPU time of so short a run.
  const env = { HOME: home, MAVEN_OPTS: `-Duser.home=${home} -XX:TieredStopAtLevel=1 -XX:+UseSerialGC` };
  const mvn = ['mvn', '--batch-mode', '--strict-checksums', '-s', settings, '-gs', settings];
  return {
    run: (...args) => run([...mvn, ...args], { cwd: home, env }),
    attempt: (...args) => attempt([...mvn, ...args], { cwd: home, env }),
    write: (name, content) => writeFileSync(join(home, name), content),
    read: (name) => readFileSync(join(home, name), 'utf8'),
  };
}
