// Loaded into Larder with `--import`, this kills it just before it deletes a link of an image, on either backend.
import fs from 'node:fs/promises';
import http from 'node:http';
import { syncBuiltinESMExports } from 'node:module';

function dieIfLink(path) {
  if (String(path).includes('/links/')) process.kill(process.pid, 'SIGKILL');
}

const { unlink } = fs;
fs.unlink = (path) => {
  dieIfLink(path);
  return unlink(path);
};

const { request } = http;
http.request = (options, ...rest) => {
  if (options.method === 'DELETE') dieIfLink(options.path);
  return request(options, ...rest);
};

syncBuiltinESMExports();
