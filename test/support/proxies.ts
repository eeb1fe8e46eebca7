import { once } from 'node:events';
import { chmodSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

import type { Test } from 'tap';

import { CLI, launch, ROOT, serving } from './command.js';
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

export const shipped = (name: string, swaps: Record<string, string>) =>
  adapt(readFileSync(join(ROOT, 'config', name), 'utf8'), swaps);

/** What a shipped file is pointed at: the ports of Rightsize and of the site's own server. */
export interface Behind {
  rightsize: number | string;
  site: number | string;
  /** `site` for the files for `--site`. */
  under?: string;
  swaps?: Record<string, string>;
  /** Makes the edit that turns on the fallback of a file for `/img/*`. */
  fallback?: boolean;
  /** An operator's own lines: at the top of the server's block, and before and after the whole file. */
  own?: { inside?: string; before?: string; after?: string };
}

/** Uncomments the line that a file tells its operator to. */
function edited(text: string, { fallback }: Partial<Behind>) {
  return fallback ? text.replace(/(?<=uncomment this line\.\n\s*)# /, '') : text;
}

function startNginxOn(t: Test, name: string, behind: Partial<Behind>, addresses: object) {
  const { own = {}, swaps } = behind;
  return startNginx(t, (port, folder) => {
    const listen = `listen 127.0.0.1:${port};\n${own.inside ?? ''}`;
    const text = edited(shipped(name, { ...addresses, 'listen 80;': listen, ...swaps }), behind);
    return [own.before, text.replaceAll('/var/cache/', `${folder}/`), own.after].join('\n');
  });
}

/** `mounts` stands for the folders that docker-compose.yml gives nginx. */
export const startCompose = (t: Test, behind: Omit<Behind, 'site'>, mounts: string) =>
  startNginxOn(t, 'compose/nginx.conf', behind, {
    'rightsize:8080': `127.0.0.1:${behind.rightsize}`,
    '/usr/share/nginx/html': join(ROOT, 'config/compose/site'),
    '/srv/rightsize': mounts,
  });

export const startCluster = (t: Test, nodes: (number | string)[], behind: Partial<Behind> = {}) =>
  startNginxOn(
    t,
    'cluster/nginx.conf',
    behind,
    Object.fromEntries(nodes.map((node, index) => [`rightsize-${index}:8080`, `127.0.0.1:${node}`])),
  );

/** Each program, started on its shipped file. */
export const PROXIES = {
  nginx: (t: Test, behind: Behind) =>
    startNginxOn(t, join(behind.under ?? '', 'nginx.conf'), behind, {
      '127.0.0.1:3000': `127.0.0.1:${behind.site}`,
      '127.0.0.1:8080': `127.0.0.1:${behind.rightsize}`,
    }),
  caddy: async (t: Test, { rightsize, site, under = '', swaps, own = {}, fallback }: Behind) => {
    const standIn = await freePort();
    return startProgram(t, (port, folder) => {
      const file = join(folder, 'Caddyfile');
      const text = shipped(join(under, 'Caddyfile'), {
        '127.0.0.1:3000': `127.0.0.1:${site}`,
        '127.0.0.1:8080': `127.0.0.1:${rightsize}`,
        ':80 {': `:${port} {\nbind 127.0.0.1\n${own.inside ?? ''}`,
        ...swaps,
      });
      writeFileSync(
        file,
        `{\nadmin off\ngrace_period 1ms\n}\n${edited(text, { fallback }).replaceAll(':8079', `:${standIn}`)}`,
      );
      return [findProgram('caddy') ?? '', 'run', '--config', file, '--adapter', 'caddyfile'];
    });
  },
  varnishd: (t: Test, { rightsize, site, under = '', swaps, own = {}, fallback }: Behind) =>
    startProgram(t, (port, folder) => {
      const file = join(folder, 'a.vcl');
      const text = shipped(join(under, 'varnish.vcl'), {
        '127.0.0.1:3000': `127.0.0.1:${site}`,
        '"8080"': `"${rightsize}"`,
        'import std;': `import std;\n${own.before ?? ''}`,
        ...swaps,
      });
      writeFileSync(file, `${edited(text, { fallback })}\n${own.after ?? ''}`);
      const listening = ['-a', `127.0.0.1:${port}`, '-T', 'none', '-j', 'none'];
      const storage = ['-n', join(folder, 'work'), '-s', 'malloc,32m'];
      return [findProgram('varnishd') ?? '', '-F', ...listening, ...storage, '-f', file];
    }),
};

/** The file for `--site`, with a line for each node as it says. */
export function startSiteCluster(t: Test, nodes: number[], site: number, own?: Behind['own']) {
  const lineOf = (port: number) => `server 127.0.0.1:${port} max_fails=0;`;
  const addresses = { [lineOf(8080)]: nodes.map(lineOf).join('\n'), '127.0.0.1:3000;': `127.0.0.1:${site};` };
  return startNginxOn(t, 'site/nginx.conf', { own }, addresses);
}

/** The real command, on a port that it comes back to. */
export async function startRightsize(t: Test, args: string[], env: Record<string, string> = {}) {
  const port = await freePort();
  const run = () =>
    serving(t, [process.execPath, CLI, 'serve', '--port', String(port), ...args], {
      env: { RIGHTSIZE_REFINE_ENABLED: 'false', RIGHTSIZE_TRUSTED_PROXIES: 'loopback', ...env },
    });
  let running = await run();
  t.teardown(() => running.child.kill('SIGCONT'));
  const endedBy = (signal: NodeJS.Signals) => ({
    begin: () => running.child.kill(signal) && running.ended,
    end: async () => (running = await run()),
  });
  return {
    port,
    frozen: { begin: () => running.child.kill('SIGSTOP'), end: () => running.child.kill('SIGCONT') },
    killed: endedBy('SIGKILL'),
    stopped: endedBy('SIGTERM'),
  };
}

export type Proxy = Awaited<ReturnType<typeof startProgram>>;
