// Plain files, Bucket and Karapace.
import { hexDigest } from '#support/scripted-upstream.js';

const body = 'content';

export async function askFiles(rig) {
  await askGeneric(rig);
  for (const base of ['/v1', '/api/v1/local/bucket-local']) await askBucket(rig, base);
  for (const base of ['/karapace', '/api/v1/local/karapace-local']) await askKarapace(rig, base);
}

async function askGeneric({ ask, upstream }) {
  upstream.put('/a.txt', body);
  // The type in a path need not be the repository's.
  for (const type of ['remote', 'local', 'virtual']) await ask(`GET /api/v1/${type}/generic-remote/a.txt`);
  await ask('GET /api/v1/virtual/generic-virtual/a.txt');

  for (const base of ['/api/v1/local/generic-local', '/api/v1/virtual/generic-virtual']) {
    await ask(`PUT ${base}/folder/a.txt`, { body, headers: { 'x-sha256': hexDigest(body) } });
    const form = new FormData();
    form.set('file', new Blob([body]), 'b.txt');
    const encoded = new Response(form);
    await ask(`POST ${base}/folder/b.txt`, {
      headers: { 'content-type': encoded.headers.get('content-type') },
      body: await encoded.text(),
    });
    await ask(`GET ${base}/folder/a.txt`);
    await ask(`GET ${base}/folder/?limit=1`);
    await ask(`GET ${base}/folder/?after=folder/a.txt`);
    await ask(`DELETE ${base}/folder/a.txt`);
  }
}

async function askBucket({ ask }, base) {
  const digest = `sha256:${hexDigest(body)}`;
  const headers = {
    'x-artifact-version': '1.0.0',
    'x-artifact-digest': digest,
    'x-uploaded-by': 'builder',
    'x-provenance-source': 'pipeline',
  };
  // One for each base, so that each upload is a first one.
  const artifact = hexDigest(base);
  await ask(`PUT ${base}/builds/{artifact}`, { artifact, body, headers });
  for (const rest of ['?version=1.0.0', '?digest={digest}', '?version=1.0.0&metadata_only=true', '/versions'])
    await ask(`GET ${base}/builds/{artifact}${rest}`, { artifact, digest });
}

async function askKarapace({ ask }, base) {
  await ask(`PUT ${base}/registry`, { body: '{"entries":{}}' });
  await ask(`GET ${base}/registry`);
  for (const kind of ['objects', 'layers', 'metadata', 'blobs/Object', 'blobs/Layer', 'blobs/Metadata']) {
    await ask(`PUT ${base}/${kind}/key`, { body });
    await ask(`GET ${base}/${kind}/key`);
    await ask(`GET ${base}/${kind}`);
  }
}
