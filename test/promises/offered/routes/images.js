// The OCI distribution API.
import { blobOf, imageOf, indexOf } from '#support/oci/image-client.js';

const ARTIFACT_TYPE = 'application/vnd.example.signature';

export async function askImages(rig) {
  await rig.ask('GET /v2/');
  await rig.ask('GET /v2/_token?scope=repository:app:pull');
  await askRemote(rig);
  await askUploads(rig, '/v2/docker-local/uploads');
  for (const base of ['/v2/docker-local/app', '/v2/by-default', '/api/v1/local/docker-local/by-api'])
    await askHosted(rig, base);
}

async function askRemote({ ask, upstream }) {
  const image = imageOf();
  const values = { manifest: image.digest, blob: image.layers[0].digest };
  const offer = (path, { body, mediaType, digest }) =>
    upstream.put(`/v2/public/${path}`, body, {
      // The last one is the source of a metric.
      headers: { 'content-type': mediaType, 'docker-content-digest': digest, 'ratelimit-remaining': '99' },
    });
  offer('manifests/v1', image);
  offer(`manifests/${values.manifest}`, image);
  offer(`blobs/${values.blob}`, image.layers[0]);
  offer(`referrers/${values.manifest}`, indexOf([imageOf()]));
  offer('tags/list', blobOf('{"name":"public","tags":["v1"]}', { mediaType: 'application/json' }));

  const paths = ['manifests/v1', 'manifests/{manifest}', 'blobs/{blob}', 'tags/list', 'referrers/{manifest}'];
  for (const path of paths) {
    for (const base of ['/v2/docker-remote', '/v2/docker-virtual', '/v2', '/api/v1/remote/docker-remote'])
      await ask(`GET ${base}/public/${path}`, values);
    await ask(`GET /v2/public/${path}?ns=registry.test`, values);
  }
}

async function askUploads({ ask }, base) {
  const start = async () => (await ask(`POST ${base}/blobs/uploads/`)).headers['docker-upload-uuid'];
  const { body, digest } = blobOf();
  const id = await start();
  await ask(`PATCH ${base}/blobs/uploads/{id}`, { id, body });
  await ask(`GET ${base}/blobs/uploads/{id}`, { id });
  await ask(`PUT ${base}/blobs/uploads/{id}?digest={digest}`, { id, digest });
  await ask(`DELETE ${base}/blobs/uploads/{id}`, { id: await start() });
  await ask(`POST ${base}-too/blobs/uploads/?mount={digest}&from=${base.slice('/v2/'.length)}`, { digest });
}

async function askHosted({ ask }, base) {
  const image = imageOf();
  const signature = imageOf({ subject: image, artifactType: ARTIFACT_TYPE });
  const values = { manifest: image.digest, blob: image.layers[0].digest };
  const upload = ({ body, mediaType, digest }) => ({ body, digest, headers: { 'content-type': mediaType } });

  for (const { body, digest } of [...image.blobs, ...signature.blobs])
    await ask(`POST ${base}/blobs/uploads/?digest={digest}`, { body, digest });
  await ask(`PUT ${base}/manifests/v1`, upload(image));
  await ask(`PUT ${base}/manifests/{digest}?tag=v2`, upload(image));
  await ask(`PUT ${base}/manifests/{digest}`, upload(signature));
  for (const path of [
    'manifests/v2',
    'manifests/{manifest}',
    'blobs/{blob}',
    'tags/list?n=1',
    'tags/list?last=v1',
    `referrers/{manifest}?artifactType=${ARTIFACT_TYPE}`,
  ])
    await ask(`GET ${base}/${path}`, values);
  await ask('GET /v2/_catalog?n=1&last=a');
  for (const path of ['manifests/v1', 'manifests/{manifest}', 'blobs/{blob}'])
    await ask(`DELETE ${base}/${path}`, values);
}
