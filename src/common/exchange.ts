import type { Artifact } from './content.js';
import { jsonBytes } from './json.js';

/** A client's request, free of `node:http`. */
export interface Request {
  readonly method: string;
  /** The decoded path. None is `.` or `..`, and only the last can be empty, for a trailing slash. */
  readonly segments: readonly string[];
  /** The same segments as the client spelt them, safe to put into a URL. */
  readonly encodedSegments: readonly string[];
  /** As sent, without the `?`. */
  readonly rawQuery: string;
  readonly query: URLSearchParams;
  header(name: string): string | undefined;
}

export interface Reply {
  /** 200 unless given. */
  status?: number;
  headers?: Record<string, string>;
  /** Sent with its validators, honouring ranges and conditions, and closed afterwards. */
  artifact?: Artifact;
  body?: Buffer;
}

export function jsonReply(value: unknown, status = 200, headers: Record<string, string> = {}): Reply {
  return { status, headers: { 'content-type': 'application/json', ...headers }, body: jsonBytes(value) };
}

export const READ_METHODS: readonly string[] = ['GET', 'HEAD'];

export function isRead(request: Request): boolean {
  return READ_METHODS.includes(request.method);
}

export function encodePath(segments: readonly string[]): string {
  return segments.map(encodeURIComponent).join('/');
}
