// Maven repositories as paths and documents, for tests that need no client.
import { request } from '../client.js';

export const CHECKSUMS = ['md5', 'sha1', 'sha256', 'sha512'];

export function put(url, body) {
  return request(url, { method: 'PUT', body });
}

/** The text of every element of that name. */
export function textsOf(xml, name) {
  return [...xml.matchAll(new RegExp(`<${name}>([^<]*)</${name}>`, 'g'))].map(([, text]) => text);
}

export function versionList(...versions) {
  const list = versions.map((version) => `<version>${version}</version>`).join('');
  return `<metadata modelVersion="1.1.0"><versioning><versions>${list}</versions></versioning></metadata>`;
}

/** A hosted repository and a remote, behind /maven. `settings` are the remote's. */
export function mavenRepositories(upstream, settings) {
  return {
    all: { type: 'virtual', package: 'maven', members: ['ours', 'central'] },
    ours: { type: 'local', package: 'maven' },
    central: { package: 'maven', base_url: upstream.url, ...settings },
  };
}
