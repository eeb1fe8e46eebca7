import { setTimeout as delay } from 'node:timers/promises';

/** Starts tasks at a steady rate, whether or not earlier ones have ended, and then waits for them all. */
export async function atRate(
  perSecond: number,
  seconds: number,
  start: (index: number) => unknown,
): Promise<void> {
  const open = new Set<Promise<unknown>>();
  const startedAt = performance.now();
  for (let sent = 0; sent / perSecond < seconds; sent++) {
    await delay(Math.max(0, startedAt + (sent * 1000) / perSecond - performance.now()));
    const task = Promise.resolve(start(sent)).finally(() => open.delete(task));
    open.add(task);
  }
  await Promise.all(open);
}
