import t from 'tap';

import { Encoders } from '#src/queues/encoders.js';
import { MemoryBudget } from '#src/queues/memory-budget.js';

import { metric, TOKEN } from '../support/admin.js';
import { serveCommand, serving } from '../support/command.js';
import { jpeg } from '../support/images.js';
import { folderOf, start, until } from '../support/server.js';

const slowDrawing = (seed: number) =>
  `<svg xmlns="http://www.w3.org/2000/svg" width="2000" height="2000"><filter id="f"><feTurbulence numOctaves="9" baseFrequency=".1" seed="${seed}"/>
  <feMorphology radius="300"/></filter>${'<rect width="2000" height="2000" filter="url(#f)"/>'.repeat(200)}</svg>`;

await t.test('drawings that take minutes are ended, and free their encoders', async (t) => {
  const sources = folderOf({ '1.svg': slowDrawing(1), '2.svg': slowDrawing(2), 'a.jpg': await jpeg(60, 40) });
  const { get, logged } = await start(t, { sources, limits: { draftTime: '2s' } });
  const answers = await Promise.all(
    ['/img/1.svg?f=png&w=2000', '/img/2.svg?f=png&w=90&h=50&fit=cover&pos=faces'].map((path) => get(path)),
  );
  t.same(
    answers.map((answer) => answer.problem()),
    ['422 too_slow', '422 too_slow'],
  );
  t.equal(logged.filter(({ msg }) => String(msg).includes('limits.draftTime')).length, 2);
  t.same([await (await get('/img/a.jpg?w=30')).width(), (await get('/readyz')).status], [30, 200]);
});

await t.test('a drawing that is still within its time does not hold up a stop', async (t) => {
  const env = {
    RIGHTSIZE_LIMITS_DRAFT_TIME: '1h',
    RIGHTSIZE_SHUTDOWN_TIMEOUT: '1s',
    RIGHTSIZE_ADMIN_TOKEN: TOKEN,
  };
  const server = await serving(t, serveCommand(folderOf({ '1.svg': slowDrawing(1) })), { env });
  const waiting = t.rejects(server.get('/img/1.svg?f=png&w=2000'));
  await until(async () => (await metric(server, 'work_bytes')) > 2000 * 2000, 'the drawing to start');
  server.child.kill('SIGTERM');
  await until(() => server.child.exitCode !== null, 'the exit', 30);
  await waiting;
  t.equal(server.child.exitCode, 0);
});

await t.test(
  'work that cannot be interrupted keeps its encoder, which then counts as unable to work',
  async (t) => {
    const encoders = new Encoders(1, new MemoryBudget(Infinity), { seconds: 0.01, bytes: Infinity });
    let end = (): void => undefined;
    await t.rejects(
      encoders.run({ lane: 'a' }, 0, () => new Promise<void>((resolve) => (end = resolve))),
      { code: 'too_slow' },
    );
    t.notOk(encoders.canWork);
    end();
    await until(() => encoders.canWork);
    t.equal(await encoders.run({ lane: 'a' }, 0, () => Promise.resolve(1)), 1);
  },
);
