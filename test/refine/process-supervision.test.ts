import { existsSync, readFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';

import t from 'tap';

import { serveCommand, serving } from '../support/command.js';
import { jpeg, sizeOf, writeFiles } from '../support/images.js';
import { finalOf, processes, refinerOf, untilRefined } from '../support/refining.js';
import { BROWSER, folderOf, start } from '../support/server.js';

const image = await jpeg(1600, 1200);
const sources = folderOf({ 'a.jpg': image });
const SLOW = '/img/a.jpg?w=1500';
const refine = { enabled: true, afterRequests: 1 };
const failures = (logged: Record<string, unknown>[]) =>
  logged.filter(({ msg }) => String(msg).startsWith('Refining failed'));

await t.test(
  'when the process is killed the draft is still served, and the job is tried three times',
  async (t) => {
    const { get, logged } = await start(t, { sources, refine });
    const draft = await get(SLOW, BROWSER);
    for (let attempt = 1; attempt <= 3; attempt++) {
      process.kill((await untilRefined(() => refinerOf())).pid, 'SIGKILL');
      await untilRefined(() => failures(logged).length === attempt);
      t.same((await get(SLOW, BROWSER)).body, draft.body);
    }
    await delay(300);
    t.equal(refinerOf(), undefined);
    t.ok(await finalOf(get, '/img/a.jpg?w=100'), 'other jobs go on');
  },
);

await t.test('a job that hangs, or takes too much memory, is ended', async (t) => {
  for (const [limit, reason] of [
    [{ jobTime: '1s' }, /jobTime/],
    [{ jobMemory: '10MB' }, /jobMemory/],
  ] as const) {
    const { get, logged, close } = await start(t, { sources, refine: { ...refine, ...limit } });
    const draft = await get(SLOW, BROWSER);
    if ('jobTime' in limit) process.kill((await untilRefined(() => refinerOf())).pid, 'SIGSTOP');
    t.match(await untilRefined(() => failures(logged)[0]), { err: { message: reason } });
    await untilRefined(() => !refinerOf(), 'the process to end');
    t.same((await get(SLOW, BROWSER)).body, draft.body);
    await close();
  }
});

await t.test(
  'the result of a job whose source changes is served only after a roll-back, and an idle process exits',
  async (t) => {
    const folder = folderOf({ 'a.jpg': image });
    const { get, logged } = await start(t, {
      sources: folder,
      refine,
      cache: { revalidateAfter: 0 },
      log: { level: 'debug' },
    });
    const square = await jpeg(400, 400);
    await get('/img/a.jpg?w=300', BROWSER);
    const { pid } = await untilRefined(() => refinerOf());
    process.kill(pid, 'SIGSTOP');
    writeFiles(folder, { 'a.jpg': square });
    await get('/img/a.jpg?w=300', BROWSER);
    process.kill(pid, 'SIGCONT');
    t.equal(await sizeOf((await finalOf(get, '/img/a.jpg?w=300', BROWSER)).body), '300x300');
    t.equal(logged.filter(({ msg }) => String(msg).startsWith('Refined')).length, 2);
    writeFiles(folder, { 'a.jpg': image });
    t.match((await get('/img/a.jpg?w=300', BROWSER)).headers['rightsize-variant'], 'score=');
    await untilRefined(() => !refinerOf(), 'the idle process to exit');
  },
);

await t.test('it is paused while misses wait for an encoder', async (t) => {
  const { get } = await start(t, { sources, refine: { ...refine, cpuShare: 1 } });
  await get(SLOW, BROWSER);
  await untilRefined(() => refinerOf()?.command === 'rightsize-refine');
  const misses = Promise.all(
    Array.from({ length: 16 }, (_, index) => get(`/img/a.jpg?w=${1200 + index}&f=png`)),
  );
  t.ok(await untilRefined(() => refinerOf()?.state.startsWith('T'), 'a pause'));
  await misses;
  t.ok(await untilRefined(() => !refinerOf()?.state.startsWith('T'), 'it to go on'));
});

await t.test(
  'a small share of CPU keeps it paused, and even then it does not outlive a killed server',
  async (t) => {
    const env = { RIGHTSIZE_REFINE_AFTER_REQUESTS: '1', RIGHTSIZE_REFINE_CPU_SHARE: '0.01' };
    const server = await serving(t, serveCommand(sources), { env });
    await server.get(SLOW, BROWSER);
    await untilRefined(() => refinerOf(server.child.pid)?.state.startsWith('T'), 'a pause');
    const children = processes().filter(({ parent }) => parent === server.child.pid);
    server.child.kill('SIGKILL');
    t.ok(
      await untilRefined(
        () => !processes().some(({ pid }) => children.some((child) => child.pid === pid)),
        'its processes to end',
      ),
    );
  },
);

await t.test(
  "it has allocator settings of its own, and the operator's stand",
  { skip: !existsSync('/proc/self/environ') && "a process's variables are read from /proc" },
  async (t) => {
    const env = { RIGHTSIZE_REFINE_AFTER_REQUESTS: '1', MALLOC_ARENA_MAX: '3' };
    const server = await serving(t, serveCommand(sources), { env });
    await server.get(SLOW, BROWSER);
    const { pid } = await untilRefined(() => refinerOf(server.child.pid));
    const variables = readFileSync(`/proc/${pid}/environ`, 'utf8').split('\0');
    t.ok(variables.includes('MALLOC_ARENA_MAX=3'));
    t.ok(variables.some((variable) => variable.startsWith('MALLOC_MMAP_THRESHOLD_=')));
  },
);
