import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { Agent, get, type IncomingMessage, type ServerResponse } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

import t from 'tap';

import { jpeg } from '../support/images.js';
import { until } from '../support/server.js';
import { answering, AS_IMAGE, AS_PAGE, JPEG, PAGE, startProxy } from './support.js';

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc') as () => void;

const files = {
  'a.jpg': answering(await jpeg(1200, 600), JPEG),
  page: answering(PAGE, { 'content-type': 'text/html' }),
  'data.json': answering('{}', { 'content-type': 'application/json' }),
};

for (const [path, headers] of Object.entries({
  '/a.jpg': AS_IMAGE,
  '/_rightsize/a.jpg?w=100': AS_IMAGE,
  '/page': AS_PAGE,
  '/data.json': {},
})) {
  await t.test(`connections that stay open hold nothing of the answer to ${path}`, async (t) => {
    const proxy = await startProxy(t, files);
    const [agent, responses] = [new Agent({ keepAlive: true }), [] as WeakRef<ServerResponse>[]];
    const note = (message: unknown) => {
      const { response } = message as { response: ServerResponse };
      if (proxy.origin.endsWith(`:${response.req.socket.localPort}`)) responses.push(new WeakRef(response));
    };
    subscribe('http.server.request.start', note);
    t.teardown(() => {
      unsubscribe('http.server.request.start', note);
      agent.destroy();
    });
    const [answer] = (await once(get(proxy.origin + path, { agent, headers }), 'response')) as [
      IncomingMessage,
    ];
    const { socket } = answer;
    await buffer(answer);
    await until(async () => {
      // This keeps the connection to the origin in use.
      await proxy.get('/data.json');
      collectGarbage();
      return responses[0] && !responses[0].deref();
    }, 'the response to be collected');
    t.same([answer.statusCode, socket.destroyed], [200, false]);
  });
}
