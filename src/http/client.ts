import type { ServerResponse } from 'node:http';

import type { Client } from '../delivery/shared-work.js';

/** `charge` is called once, if the request turns out to cost work. */
export function clientOf(response: ServerResponse, charge?: () => void): Client {
  const controller = new AbortController();
  response.once('close', () => {
    if (!response.writableEnded) controller.abort();
  });
  let isCharged = false;
  return {
    signal: controller.signal,
    beforeWork: () => {
      if (!isCharged) charge?.();
      isCharged = true;
    },
  };
}
