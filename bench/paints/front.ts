// nginx with TLS and HTTP/2, in front of a site as it was and of Rightsize, each on a Unix socket.
import { execFileSync } from 'node:child_process';
import { createHash, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';

import { startNginxWith } from '../lib/contenders.js';
import { scratchFolder, type Server } from '../lib/processes.js';

const folder = scratchFolder();
const [key, certificate] = [join(folder, 'key.pem'), join(folder, 'certificate.pem')];

export const SOCKETS = { plain: join(folder, 'plain'), through: join(folder, 'through') };

/** Gives the flag by which Chromium trusts it, and so keeps its cache on. */
export function makeCertificate(): string {
  const args = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=127.0.0.1'.split(' ');
  execFileSync('openssl', [...args, '-keyout', key, '-out', certificate], { stdio: 'ignore' });
  const spki = new X509Certificate(readFileSync(certificate)).publicKey.export({
    type: 'spki',
    format: 'der',
  });
  return `--ignore-certificate-errors-spki-list=${createHash('sha256').update(spki).digest('base64')}`;
}

export const TYPES = `types { text/html html; text/css css; text/javascript js; image/svg+xml svg;
  image/jpeg jpg jpeg; image/png png; image/gif gif; image/webp webp; image/avif avif; }`;

const COMMON = `${TYPES}
  gzip on; gzip_types text/css text/javascript application/javascript image/svg+xml;
  ssl_certificate ${certificate}; ssl_certificate_key ${key}; ssl_protocols TLSv1.3; ssl_buffer_size 4k;`;

const listen = (socket: string): string => `listen unix:${socket} ssl http2 sndbuf=16k;`;

const passTo = (upstream: string): string => `location / {
  proxy_pass ${upstream}; proxy_http_version 1.1; proxy_buffers 64 64k;
  proxy_set_header Host $http_host; proxy_set_header X-Forwarded-Proto https;
}`;

export function startTlsFront(root: string, rightsize: string): Promise<Server> {
  return startNginxWith(
    (port) => `${COMMON}
      server { listen 127.0.0.1:${port}; ${listen(SOCKETS.plain)} root ${root}; }
      server { ${listen(SOCKETS.through)} ${passTo(rightsize)} }`,
  );
}

/** The same, in front of one server alone. */
export function startTlsProxy(socket: string, upstream: string): Promise<Server> {
  return startNginxWith(
    (port) => `${COMMON} server { listen 127.0.0.1:${port}; ${listen(socket)} ${passTo(upstream)} }`,
  );
}
