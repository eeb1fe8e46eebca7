// WebKitGTK's MiniBrowser, through classic WebDriver. It has no headless mode, so it gets a display of its own.
import { once } from 'node:events';
import { existsSync, readdirSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';

import type { Test } from 'tap';

import { needs } from '../optional.js';
import { folderOf, send } from '../server.js';
import { asText, type Engine, startDeadEnd, startProgram, type Tab, valueIn, VIEWPORT } from './engine.js';

/** Debian keeps it in the folder of the machine's architecture. */
const MINI_BROWSER = (existsSync('/usr/lib') ? readdirSync('/usr/lib') : [])
  .map((folder) => `/usr/lib/${folder}/webkit2gtk-4.1/MiniBrowser`)
  .find((path) => existsSync(path));

export const needsWebKit = {
  ...needs('Xvfb'),
  ...needs('MiniBrowser', MINI_BROWSER ?? ''),
  ...needs('WebKitWebDriver'),
};

const TIMEOUT_MS = 120_000;

/** The driver cannot choose a port itself. */
async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), 'close');
  return port;
}

async function startDisplay(t: Test) {
  const screen = `${VIEWPORT.width + 100}x${VIEWPORT.height + 200}x24`;
  const flags = ['-displayfd', '1', '-nolisten', 'tcp', '-noreset', '-screen', '0', screen];
  const { ready } = await startProgram(t, ['Xvfb', ...flags]);
  return `:${await ready((output) => /^(\d+)\n/m.exec(output)?.[1])}`;
}

async function startDriver(t: Test, env: object) {
  const port = await freePort();
  const { ready, stop } = await startProgram(t, ['WebKitWebDriver', `--port=${port}`], {
    ...env,
    WEBKIT_DISABLE_COMPOSITING_MODE: '1',
    // Otherwise GTK looks for a desktop's services, and starts them if there are none.
    DBUS_SESSION_BUS_ADDRESS: 'disabled:',
    NO_AT_BRIDGE: '1',
    GSETTINGS_BACKEND: 'memory',
  });
  const call = async <T>(method: string, path: string, body?: object) => {
    const headers = { 'content-type': 'application/json' };
    const answer = await send(`http://127.0.0.1:${port}`, path, headers, method, JSON.stringify(body));
    if (answer.status !== 200) throw new Error(`WebKit: ${method} ${path}: ${answer.body.toString()}`);
    return answer.json().value as T;
  };
  await ready(() => call('GET', '/status').catch(() => undefined));
  return { call, stop };
}

export async function startWebKit(t: Test): Promise<Engine> {
  // Visitors share a home folder only for its lists of fonts and codecs.
  const env = { DISPLAY: await startDisplay(t), HOME: folderOf() };
  const proxy = `127.0.0.1:${await startDeadEnd(t)}`;
  const alwaysMatch = {
    // WebDriver's own way to name a proxy and its exceptions crashes the browser now and then.
    'webkitgtk:browserOptions': {
      binary: MINI_BROWSER,
      args: ['--automation', `--proxy=http://${proxy}`, '--ignore-host=127.0.0.1'],
    },
    timeouts: { script: TIMEOUT_MS, pageLoad: TIMEOUT_MS },
  };
  return {
    // Each visitor has a new driver and a new browser, which keeps its cache and cookies in memory.
    async newTab(): Promise<Tab> {
      const { call, stop } = await startDriver(t, env);
      const { sessionId } = await call<{ sessionId: string }>('POST', '/session', {
        capabilities: { alwaysMatch },
      });
      const session = `/session/${sessionId}`;
      return {
        goto: (url) => call('POST', `${session}/url`, { url }),
        async evaluate<T>(expression: string) {
          const script = `${asText(expression)}.then(arguments[0])`;
          return valueIn(await call('POST', `${session}/execute/async`, { script, args: [] })) as T;
        },
        close: stop,
      };
    },
  };
}
