import type { RepositorySummary } from '../api-types.js';
import { purge } from './api.js';
import { html } from './dom.js';
import { button, problem } from './parts.js';
import { bytes, counted, messageOf } from './wording.js';

/** Shows what a dry run finds, and purges once that is confirmed. `onPurged` gets a sentence about the result. */
export function askToPurge(
  repository: RepositorySummary,
  name: string | undefined,
  onPurged: (result: string) => void,
): void {
  const subject = name === undefined ? `everything in ${repository.name}` : name || '/';
  const amount = (purged: { objects: number; bytes: number }): string =>
    `${counted(purged.objects, 'cached object')}, ${bytes(purged.bytes)}`;
  const consequence =
    repository.upstream?.state === 'offline'
      ? 'This remote is offline, so nothing that you purge can be fetched again.'
      : 'It is fetched from the upstream again when a client next asks.';
  const summary = html('p', { role: 'status' }, 'Counting…');
  const failure = problem();
  const fail = (error: unknown): void => {
    summary.hidden = true;
    failure.textContent = messageOf(error);
    cancel.textContent = 'Close';
  };
  const cancel = button('Cancel', () => dialog.close());
  const confirm = button(
    'Purge',
    () => {
      confirm.disabled = true;
      cancel.textContent = 'Close';
      cancel.focus();
      summary.textContent = 'Purging… It goes on if you close this.';
      purge(repository.name, name, false).then((purged) => {
        dialog.close();
        onPurged(`Purged ${subject}: ${amount(purged)}.`);
      }, fail);
    },
    { class: 'primary danger', disabled: '' },
  );
  const dialog = html(
    'dialog',
    { 'aria-label': `Purge ${subject}?` },
    html(
      'div',
      { class: 'stack' },
      html('h2', {}, `Purge ${subject}?`),
      summary,
      failure,
      html('div', { class: 'row end' }, cancel, confirm),
    ),
  );
  dialog.addEventListener('close', () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
  purge(repository.name, name, true).then((found) => {
    summary.textContent =
      found.objects === 0 ? 'Nothing is cached.' : `This removes ${amount(found)}. ${consequence}`;
    confirm.disabled = found.objects === 0;
  }, fail);
}
