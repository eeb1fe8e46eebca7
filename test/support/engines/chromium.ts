import type { Test } from 'tap';

import { startBrowser } from '../browser.js';
import { asText, type Engine, valueIn, VIEWPORT } from './engine.js';

export async function startChromium(t: Test): Promise<Engine> {
  const browser = await startBrowser(t);
  return {
    async newTab() {
      const page = await browser.newPage({ viewport: VIEWPORT });
      return {
        goto: async (url) => {
          await page.goto(url);
        },
        evaluate: async <T>(expression: string) => valueIn(await page.evaluate(asText(expression))) as T,
        close: () => page.close(),
      };
    },
  };
}
