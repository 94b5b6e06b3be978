import { statSync } from 'node:fs';

import { listConfigFiles } from './source/files.js';

const POLL_INTERVAL_MS = 250;
/** A change counts once this many further polls have found it the same, so that a write in progress is skipped. */
const QUIET_POLLS = 2;

/**
 * Calls `onChange` once the file, or a directory's YAML files, have changed and come to rest. Returns a function that
 * stops watching. It polls, because fs.watch loses a file that is replaced and is silent on many mounts.
 */
export function watchConfig(path: string, onChange: () => void): () => void {
  let reported = fingerprint(path);
  let previous = reported;
  let quietPolls = 0;

  const timer = setInterval(() => {
    const current = fingerprint(path);
    quietPolls = current === previous ? quietPolls + 1 : 0;
    previous = current;
    if (current === reported || quietPolls < QUIET_POLLS) return;
    reported = current;
    onChange();
  }, POLL_INTERVAL_MS);
  timer.unref();
  return () => clearInterval(timer);
}

/** `stat` follows links, so a ConfigMap's swapped link shows as another inode. */
function fingerprint(path: string): string {
  try {
    return listConfigFiles(path)
      .map((file) => {
        const stats = statSync(file);
        // A pipe can be read only once.
        return stats.isFile() ? [file, stats.ino, stats.size, stats.mtimeMs, stats.ctimeMs].join() : file;
      })
      .join('\n');
  } catch {
    // A change like any other: the reload says what is wrong.
    return 'unreadable';
  }
}
