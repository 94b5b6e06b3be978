import { TIMED_OUT, within } from '../common/async.js';
import { toLarderError } from '../common/errors.js';
import { jsonReply, type Reply } from '../common/exchange.js';

const HEARTBEAT = 10_000;

/**
 * The JSON result of a job that may take hours. Past a few seconds the response starts, and a space now and then
 * keeps proxies from closing it. A failure after that comes as the usual error document, under the status 200.
 */
export async function jobReply(job: Promise<unknown>): Promise<Reply> {
  const result = await within(HEARTBEAT, job);
  if (result !== TIMED_OUT) return jsonReply(result);
  const ending = job.catch((error: unknown) => {
    const { code, message, details } = toLarderError(error);
    return { error: { code, message, details } };
  });
  return {
    async relay(_request, response) {
      response.writeHead(200, { 'content-type': 'application/json' }).write(' ');
      const timer = setInterval(() => response.write(' '), HEARTBEAT);
      const document = await ending;
      clearInterval(timer);
      response.end(JSON.stringify(document));
    },
  };
}
