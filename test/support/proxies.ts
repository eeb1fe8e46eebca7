import { once } from 'node:events';
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

import type { Test } from 'tap';

import { launch } from './command.js';
import { findProgram } from './optional.js';
import { send, until } from './server.js';

export async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), 'close');
  return port;
}

/** Swaps a shipped file's addresses and paths for a test's, and fails if one of them is no longer there. */
export function adapt(text: string, swaps: Record<string, string>) {
  return Object.entries(swaps).reduce((result, [from, to]) => {
    if (!result.includes(from)) throw new Error(`The file no longer holds "${from}"`);
    return result.replaceAll(from, to);
  }, text);
}

/** Starts a real program on a free loopback port, with a folder of its own. */
export async function startProgram(t: Test, commandFor: (port: number, folder: string) => string[]) {
  const port = await freePort();
  const folder = mkdtempSync(join(tmpdir(), 'rightsize-proxy-'));
  // Proxies that are started as root drop to another user.
  chmodSync(folder, 0o777);
  const { child, output, ended } = launch(commandFor(port, folder), {
    env: { XDG_DATA_HOME: folder, XDG_CONFIG_HOME: folder },
  });
  t.teardown(async () => {
    child.kill();
    await ended;
    rmSync(folder, { recursive: true, force: true });
  });
  await until(async () => {
    if (child.exitCode !== null) throw new Error(`It did not start: ${output.stderr}`);
    const socket = connect(port, '127.0.0.1');
    return once(socket, 'connect').then(
      () => socket.destroy(),
      () => false,
    );
  }, 'the program to listen');
  const origin = `http://127.0.0.1:${port}`;
  return {
    origin,
    port,
    get: (path: string, headers?: Record<string, string>, method?: string) =>
      send(origin, path, headers, method),
  };
}

/** `site` gives what would stand in a file in conf.d. */
export function startNginx(t: Test, site: (port: number, folder: string) => string) {
  return startProgram(t, (port, folder) => {
    const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
      (kind) => `${kind}_temp_path ${folder}/${kind};`,
    );
    const user = process.getuid?.() === 0 ? 'user root;' : '';
    const whole = `daemon off; ${user} pid ${folder}/pid; events {} http { access_log off; ${temporary.join(' ')}\n${site(port, folder)}\n}`;
    writeFileSync(join(folder, 'nginx.conf'), whole);
    return [findProgram('nginx') ?? '', '-e', 'stderr', '-c', join(folder, 'nginx.conf')];
  });
}
