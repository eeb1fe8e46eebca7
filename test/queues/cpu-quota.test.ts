import { availableParallelism } from 'node:os';

import t from 'tap';

import { launch, ROOT } from '../support/command.js';
import { needsMounting } from '../support/optional.js';

await t.test("a container's CPU quota bounds the encoders and the refiner", needsMounting(), async (t) => {
  const script = `
      import { Queues } from '#src/queues/queues.js';
      import { usualCpuShare } from '#src/refine/cpu-share.js';
      const { encoders } = new Queues({ queue: 1, draftTime: 60 });
      let running = 0;
      for (let task = 0; task < 9; task++) encoders.run({ lane: 'a' }, 0, () => new Promise(() => running++));
      await new Promise(setImmediate);
      console.log(running, usualCpuShare());
      process.exit();`;
  // The quota exists only in the command's own namespace.
  const setUp = 'mount -t tmpfs none /sys/fs/cgroup && echo "$0" > /sys/fs/cgroup/cpu.max && exec "$@"';
  const node = [process.execPath, '--input-type=module', '-e', script];
  const under = async (quota: string) =>
    (await launch(['unshare', '-rm', 'sh', '-c', setUp, quota, ...node], { cwd: ROOT }).ended).stdout;
  t.equal(await under('100000 100000'), '1 0.5\n');
  t.equal(await under('50000 100000'), '1 0.25\n');
  t.equal(await under('max 100000'), `${Math.min(2, availableParallelism())} ${availableParallelism()}\n`);
});
