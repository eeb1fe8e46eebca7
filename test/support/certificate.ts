import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';

import { needs } from './optional.js';
import { folderOf } from './server.js';

export const needsOpenssl = needs('openssl');

/** A self-signed one. `file` is for NODE_EXTRA_CA_CERTS. */
export function makeCertificate(host: string) {
  const folder = folderOf();
  const command = `req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=${host}`;
  execFileSync('openssl', command.split(' '), { cwd: folder, stdio: 'ignore' });
  const file = join(folder, 'cert');
  return { key: readFileSync(join(folder, 'key')), cert: readFileSync(file), file };
}
