// Raises the version everywhere that it is written, commits, and tags vX.Y.Z. Pushes nothing.
import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

/** Each pattern matches what stands before the version. */
const PLACES = {
  'package.json': [/^ {2}"version": "/],
  'package-lock.json': [/^ {2}"version": "/, /^ {4}"": \{\n.*\n {6}"version": "/],
  Dockerfile: [/org\.opencontainers\.image\.version="/],
  'helm/larder/Chart.yaml': [/^version: /, /^appVersion: /],
};

const RAISE = {
  major: ([major]) => [major + 1, 0, 0],
  minor: ([major, minor]) => [major, minor + 1, 0],
  patch: ([major, minor, patch]) => [major, minor, patch + 1],
};

class Refusal extends Error {}

function git(...args) {
  const { status, stdout, stderr, error } = spawnSync('git', args, { encoding: 'utf8' });
  if (status !== 0) throw new Refusal(`git ${args[0]} failed. ${error?.message ?? stderr.trim()}`);
  return stdout.trim();
}

function withVersion(file, current, next) {
  return PLACES[file].reduce(
    (text, place) => {
      const pattern = new RegExp(`(${place.source})${current.replaceAll('.', '\\.')}(?=["\n])`, 'm');
      if (!pattern.test(text)) throw new Refusal(`${file} does not have package.json's version, ${current}.`);
      return text.replace(pattern, (_match, before) => before + next);
    },
    readFileSync(file, 'utf8'),
  );
}

function release(part) {
  if (!Object.hasOwn(RAISE, part)) throw new Refusal('Name the part to raise: patch, minor or major.');
  if (git('status', '--porcelain'))
    throw new Refusal('There are uncommitted changes. Commit or remove them.');
  if (!git('branch', '--show-current')) throw new Refusal('HEAD is detached. Check out a branch.');

  const current = JSON.parse(readFileSync('package.json', 'utf8')).version;
  if (!/^\d+\.\d+\.\d+$/.test(current)) throw new Refusal(`The version ${current} is not X.Y.Z.`);
  const next = RAISE[part](current.split('.').map(Number)).join('.');
  const tag = `v${next}`;
  if (git('tag', '--list', tag)) throw new Refusal(`The tag ${tag} exists already.`);

  const files = Object.keys(PLACES);
  const texts = files.map((file) => withVersion(file, current, next));
  const before = git('rev-parse', 'HEAD');
  try {
    files.forEach((file, index) => writeFileSync(file, texts[index]));
    git('commit', '--message', `Release ${next}`, '--', ...files);
    git('tag', '--annotate', '--message', `Larder ${next}`, tag);
  } catch (error) {
    // The tree was clean, so this undoes only the release.
    git('reset', '--hard', before);
    throw error;
  }
  console.log(`Tagged ${tag}. To publish it: git push --follow-tags`);
}

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
try {
  release(process.argv[2]);
} catch (error) {
  if (!(error instanceof Refusal)) throw error;
  console.error(`Not released. ${error.message}`);
  process.exitCode = 1;
}
