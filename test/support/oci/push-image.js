/** Uploads an image from images.js to `imageUrl`, which is `http://host/v2/name`. */
export async function pushImage(imageUrl, reference, image, authorization) {
  async function send(method, url, expectedStatus, { body, mediaType = 'application/octet-stream' } = {}) {
    const headers = { 'content-type': mediaType, ...(authorization && { authorization }) };
    const response = await fetch(url, { method, headers, body });
    const text = await response.text();
    if (response.status !== expectedStatus) throw new Error(`${method} ${url}: ${response.status} ${text}`);
    return response;
  }

  for (const child of image.children ?? []) await pushImage(imageUrl, child.digest, child, authorization);
  for (const { digest, body } of image.blobs ?? []) {
    const session = await send('POST', `${imageUrl}/blobs/uploads/`, 202);
    const target = new URL(session.headers.get('location'), imageUrl);
    target.searchParams.set('digest', digest);
    await send('PUT', target, 201, { body });
  }
  await send('PUT', `${imageUrl}/manifests/${reference}`, 201, image);
}
