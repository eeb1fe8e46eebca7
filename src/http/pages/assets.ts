import { readFileSync } from 'node:fs';
import { brotliCompressSync, gzipSync } from 'node:zlib';

import type { FastifyInstance } from 'fastify';

import { digestOf } from '../../digest.js';
import { acceptedNames } from '../../visitor/accept.js';

const TYPES: Readonly<Record<string, string>> = { js: 'text/javascript', css: 'text/css', html: 'text/html' };

const ENCODERS = new Map<string, (body: Buffer) => Buffer>([
  ['br', (body) => brotliCompressSync(body)],
  ['gzip', (body) => gzipSync(body, { level: 9 })],
]);

function encodingFor(header = ''): string | undefined {
  const accepted = acceptedNames(header);
  return [...ENCODERS.keys()].find((name) => accepted.has(name));
}

/** One of the files that the build writes to dist/browser. */
export function assetText(name: string): string {
  return readFileSync(new URL(`../../../browser/${name}`, import.meta.url), 'utf8');
}

export function serveAsset(
  app: FastifyInstance,
  path: string,
  name: string,
  extra: Record<string, string>,
  edit = (text: string): string => text,
): void {
  const body = Buffer.from(edit(assetText(name)));
  const digest = digestOf(body);
  const type = `${TYPES[name.slice(name.lastIndexOf('.') + 1)] ?? ''}; charset=utf-8`;
  const encoded = new Map<string, Buffer | undefined>();
  app.get(path, (request, reply) => {
    const encoding = encodingFor(request.headers['accept-encoding']);
    const etag = `"${digest}${encoding ? `-${encoding}` : ''}"`;
    reply.headers({ etag, vary: 'Accept-Encoding', 'x-content-type-options': 'nosniff', ...extra });
    if (request.headers['if-none-match']?.includes(etag)) return reply.code(304).send();
    if (!encoding) return reply.type(type).send(body);
    if (!encoded.has(encoding)) encoded.set(encoding, ENCODERS.get(encoding)?.(body));
    return reply.type(type).header('content-encoding', encoding).send(encoded.get(encoding));
  });
}
