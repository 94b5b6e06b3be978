import { buffer } from 'node:stream/consumers';

import { startUpstream } from './scripted-upstream.js';

const attributesOf = (list = []) =>
  Object.fromEntries(list.map(({ key, value }) => [key, Object.values(value)[0]]));

/** Takes OTLP over HTTP. `env` points Larder at it, in JSON, which `spans()` can read. */
export async function startOtlpReceiver(t) {
  const server = await startUpstream(t);
  const batches = [];
  server.on('/v1/traces', async (_reply, response, request) => {
    batches.push({ headers: request.headers, body: await buffer(request) });
    response.end();
  });
  return {
    batches,
    env: {
      OTEL_EXPORTER_OTLP_ENDPOINT: server.url,
      OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
      OTEL_BSP_SCHEDULE_DELAY: '50',
    },
    stop: () => server.stop(),
    spans: () =>
      batches
        .flatMap(({ body }) => JSON.parse(body).resourceSpans)
        .flatMap(({ resource, scopeSpans }) =>
          scopeSpans
            .flatMap(({ spans }) => spans)
            .map((span) => ({
              ...span,
              attributes: attributesOf(span.attributes),
              resource: attributesOf(resource.attributes),
            })),
        ),
  };
}
