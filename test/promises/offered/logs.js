// The log lines that programs read: one for each request, and the audit log.
import { fieldsOf } from './documents.js';
import { Offers } from './offers.js';

export const REQUEST_ID = 'find-this-request';

export function logsIn(lines) {
  const offers = new Offers();
  const fields = (line) => fieldsOf(JSON.stringify(line));
  for (const line of lines) {
    if (line.audit === true)
      offers.add('an audit line', ...fields(line), `action ${line.action}`, `outcome ${line.outcome}`);
    else if (line.id === REQUEST_ID) offers.add("a request's line", ...fields(line), `level ${line.level}`);
  }
  return offers.list();
}
