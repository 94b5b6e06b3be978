import type { Config } from '../config/types.js';
import { formats } from '../formats/index.js';

/** What a person needs next, in plain words. */
export function bannerOf(config: Config, url: string): string {
  const address = config.server.publicUrl ?? url.replace(/\/\/(?:0\.0\.0\.0|\[::\])/, '//localhost');
  const repositories = [...config.repositories.values()];
  const width = Math.max(0, ...repositories.map(({ name }) => name.length));
  const lines = [`Larder is listening on ${url}`, `Its web page is at ${address}/ui/`, ''];
  for (const { name, type, package: kind, isDefault } of repositories) {
    const where =
      kind === 'docker' ? `${new URL(address).host}/${name}/IMAGE` : `${address}/api/v1/${type}/${name}/`;
    const mount = isDefault ? formats[kind]?.shortMount : undefined;
    lines.push(`  ${name.padEnd(width)}  ${mount ? `${address}/${mount}/` : where}`);
  }
  if (repositories.some((repository) => repository.package === 'docker' && repository.isDefault)) {
    lines.push('', 'To pull through it, put this in /etc/docker/daemon.json and restart dockerd:', '');
    lines.push(`  { "registry-mirrors": ["${address}"] }`);
  }
  return `${lines.join('\n')}\n\n`;
}
