import { ApiError, signIn } from './api.js';
import { html } from './dom.js';
import { heading, problem, type View } from './parts.js';
import { messageOf } from './wording.js';

/** Without `onCancel`, there is nothing to see without signing in. */
export function signInView(reason: string, onSignedIn: () => void, onCancel?: () => void): View {
  const name = html('input', {
    name: 'username',
    autocomplete: 'username',
    autocapitalize: 'none',
    required: true,
    autofocus: true,
  });
  const password = html('input', {
    name: 'password',
    type: 'password',
    autocomplete: 'current-password',
    required: true,
  });
  const failure = problem();
  const element = html(
    'form',
    { class: 'card sign-in' },
    html('div', { class: 'title' }, heading('Sign in'), html('p', { class: 'quiet' }, reason)),
    html('label', {}, 'Name', name),
    html('label', {}, 'Password or token', password),
    failure,
    html('button', { class: 'primary' }, 'Sign in'),
    onCancel && html('button', { type: 'reset' }, 'Cancel'),
  );
  element.addEventListener('reset', () => onCancel?.());
  element.addEventListener('submit', (event) => {
    event.preventDefault();
    failure.textContent = '';
    signIn(name.value, password.value).then(onSignedIn, (error: unknown) => {
      const isWrong = error instanceof ApiError && error.status === 401;
      failure.textContent = isWrong ? 'That name and password do not match. Try again.' : messageOf(error);
      password.select();
    });
  });
  return { title: 'Sign in', element };
}
