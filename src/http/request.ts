import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Inflow } from '../common/content.js';
import type { Request } from '../common/exchange.js';
import { bodyOf } from './body.js';
import type { Front } from './front.js';
import { parsePath } from './path.js';

export function splitTarget(target: string): { rawPath: string; rawQuery: string } {
  // A proxy in front may pass on the absolute form. Its host chooses nothing.
  const relative = target.startsWith('/') ? target : target.replace(/^https?:\/\/[^/?]*/i, '');
  const mark = relative.indexOf('?');
  return mark < 0
    ? { rawPath: relative, rawQuery: '' }
    : { rawPath: relative.slice(0, mark), rawQuery: relative.slice(mark + 1) };
}

export class HttpRequest implements Request {
  readonly method: string;
  readonly segments: readonly string[];
  readonly encodedSegments: readonly string[];
  #query: URLSearchParams | undefined;

  constructor(
    private readonly message: IncomingMessage,
    private readonly response: ServerResponse,
    private readonly front: Front,
    rawPath: string,
    readonly rawQuery: string,
  ) {
    this.method = message.method ?? 'GET';
    ({ segments: this.segments, encodedSegments: this.encodedSegments } = parsePath(rawPath));
  }

  get query(): URLSearchParams {
    return (this.#query ??= new URLSearchParams(this.rawQuery));
  }

  get baseUrl(): string {
    return this.front.baseUrlOf(this.message);
  }

  get body(): Inflow {
    return bodyOf(this.message, this.response);
  }

  header(name: string): string | undefined {
    const value = this.message.headers[name];
    return Array.isArray(value) ? value.join(', ') : value;
  }
}
