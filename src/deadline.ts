export class TimedOut extends Error {
  override readonly name = 'TimedOut';
}

/** Rejects with TimedOut when the time is up, even if the task does not heed its signal, as a name lookup may not. */
export async function withDeadline<T>(
  milliseconds: number,
  task: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const controller = new AbortController();
  let timer: NodeJS.Timeout | undefined;
  const expiry = new Promise<never>((_, reject) => {
    timer = setTimeout(() => {
      reject(new TimedOut(`No whole answer within ${milliseconds / 1000} s`));
      controller.abort();
    }, milliseconds);
  });
  try {
    return await Promise.race([expiry, task(controller.signal)]);
  } finally {
    clearTimeout(timer);
  }
}
