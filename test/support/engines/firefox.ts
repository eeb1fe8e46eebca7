// Firefox, headless, through WebDriver BiDi.
import { once } from 'node:events';

import type { Test } from 'tap';
import { WebSocket } from 'ws';

import { findProgram, needs } from '../optional.js';
import { folderOf } from '../server.js';
import { asText, type Engine, startDeadEnd, startProgram, type Tab, valueIn, VIEWPORT } from './engine.js';

const program = findProgram('firefox-esr', 'firefox') ?? '';

export const needsFirefox = needs('Firefox', program);

/** What Firefox would ask of its makers is off, and whatever this list misses meets the dead end. */
function preferences(deadEnd: number) {
  return Object.entries({
    'network.proxy.type': 1,
    'network.proxy.http': '127.0.0.1',
    'network.proxy.http_port': deadEnd,
    'network.proxy.ssl': '127.0.0.1',
    'network.proxy.ssl_port': deadEnd,
    'network.proxy.failover_direct': false,
    'network.proxy.allow_bypass': false,
    'network.dns.forceResolve': '127.0.0.1',
    'network.dns.native_https_query': false,
    'network.dns.disablePrefetch': true,
    'network.trr.mode': 5,
    'network.captive-portal-service.enabled': false,
    'network.connectivity-service.enabled': false,
    'services.settings.server': 'data:,#remote-settings-dummy/v1',
    'app.normandy.enabled': false,
    'app.update.disabledForTesting': true,
    'browser.region.network.url': '',
    'browser.newtabpage.enabled': false,
    'datareporting.healthreport.uploadEnabled': false,
    'datareporting.policy.dataSubmissionEnabled': false,
    'datareporting.usage.uploadEnabled': false,
    'dom.push.connection.enabled': false,
    'extensions.update.enabled': false,
    'media.gmp-manager.updateEnabled': false,
    // Starting a process for each visitor would be most of a visit's cost.
    'fission.autostart': false,
    'dom.ipc.processCount': 1,
    'dom.ipc.keepProcessesAlive.web': 1,
    'dom.ipc.processPrelaunch.enabled': false,
  })
    .map(([name, value]) => `user_pref("${name}", ${JSON.stringify(value)});\n`)
    .join('');
}

interface Message {
  readonly id?: number;
  readonly type: 'success' | 'error' | 'event';
  readonly result?: unknown;
  readonly message?: string;
}

async function connect(url: string) {
  const socket = new WebSocket(url);
  await once(socket, 'open');
  const waiting = new Map<number | undefined, (message: Message) => void>();
  socket.on('message', (data: Buffer) => {
    const message = JSON.parse(data.toString()) as Message;
    waiting.get(message.id)?.(message);
  });
  const closed = new Promise<Message>((resolve) => {
    for (const event of ['close', 'error'])
      socket.on(event, () => {
        resolve({ type: 'error', message: 'the browser has gone' });
      });
  });
  return async <T>(method: string, params: object) => {
    const id = waiting.size;
    const answered = new Promise<Message>((resolve) => waiting.set(id, resolve));
    socket.send(JSON.stringify({ id, method, params }));
    const { type, result, message } = await Promise.race([answered, closed]);
    if (type === 'error') throw new Error(`Firefox: ${method}: ${message ?? ''}`);
    return result as T;
  };
}

export async function startFirefox(t: Test): Promise<Engine> {
  const profile = folderOf({ 'user.js': preferences(await startDeadEnd(t)) });
  const flags = ['--headless', '--no-remote', '--profile', profile, '--remote-debugging-port=0'];
  const { ready } = await startProgram(t, [program, ...flags], {
    MOZ_CRASHREPORTER_DISABLE: '1',
    // Without this, a released Firefox ignores the preference that names the server of its remote settings.
    MOZ_REMOTE_SETTINGS_DEVTOOLS: '1',
  });
  const url = await ready((output) => /BiDi listening on (ws:\S+)\n/.exec(output)?.[1]);
  const call = await connect(`${url}/session`);
  await call('session.new', { capabilities: {} });
  return {
    // A user context has a cache and cookies of its own. A tab behind another draws no frames, so each has a window.
    async newTab(): Promise<Tab> {
      const { userContext } = await call<{ userContext: string }>('browser.createUserContext', {});
      const { context } = await call<{ context: string }>('browsingContext.create', {
        type: 'window',
        userContext,
      });
      await call('browsingContext.setViewport', { context, viewport: VIEWPORT });
      return {
        goto: (url) => call('browsingContext.navigate', { context, url, wait: 'complete' }),
        async evaluate<T>(expression: string) {
          const { result } = await call<{ result: { value: string } }>('script.evaluate', {
            expression: asText(expression),
            target: { context },
            awaitPromise: true,
          });
          return valueIn(result.value) as T;
        },
        close: () => call('browser.removeUserContext', { userContext }),
      };
    },
  };
}
