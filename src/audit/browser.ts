// Finds and starts the browser that is installed. Its driver is an optional package, and is loaded only here.
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

import type { Browser, BrowserContext, BrowserContextOptions, LaunchOptions } from 'playwright-core';

import { codeOf, messageOf, SettingsError } from '../errors.js';
import type { Device } from './devices.js';

const COMMANDS = ['google-chrome', 'google-chrome-stable', 'chromium', 'chromium-browser', 'microsoft-edge'];
const MAC_APPS = ['Google Chrome', 'Chromium', 'Microsoft Edge'];
const WINDOWS_PROGRAMS = ['Google/Chrome/Application/chrome.exe', 'Microsoft/Edge/Application/msedge.exe'];

function installedBrowser(): string | undefined {
  const { PATH = '', PROGRAMFILES, LOCALAPPDATA, 'PROGRAMFILES(X86)': older } = process.env;
  const windowsFolders = [PROGRAMFILES, older, LOCALAPPDATA].filter((folder) => folder !== undefined);
  return [
    ...COMMANDS.flatMap((name) => PATH.split(delimiter).map((folder) => join(folder, name))),
    ...MAC_APPS.map((name) => `/Applications/${name}.app/Contents/MacOS/${name}`),
    ...WINDOWS_PROGRAMS.flatMap((path) => windowsFolders.map((folder) => join(folder, path))),
  ].find((path) => existsSync(path));
}

/** The driver follows its messages with a log of its calls, which is left out. */
export function firstLineOf(error: unknown): string {
  return messageOf(error).split('\n')[0] ?? '';
}

/** Imports an optional package, or says how to get it. */
export async function optional<T>(name: string, importing: () => Promise<T>): Promise<T> {
  try {
    return await importing();
  } catch (error) {
    if (!codeOf(error)?.endsWith('MODULE_NOT_FOUND')) throw error;
    throw new SettingsError(
      `This command needs the optional package ${name}. Install it: npm install ${name}`,
    );
  }
}

/** With no `executablePath`, it takes the one that `CHROMIUM` names, or else looks in the usual places. */
export async function launchBrowser(options: LaunchOptions): Promise<Browser> {
  const executablePath = options.executablePath ?? process.env.CHROMIUM ?? installedBrowser();
  if (executablePath === undefined)
    throw new SettingsError(
      'No browser was found. Install Chrome, Chromium or Edge, or name one with --browser.',
    );
  if (!existsSync(executablePath)) throw new SettingsError(`There is no browser at ${executablePath}.`);
  const { chromium } = await optional('playwright-core', () => import('playwright-core'));
  const launch = (chromiumSandbox: boolean): Promise<Browser> =>
    chromium.launch({ ...options, executablePath, chromiumSandbox });
  // Chromium has no sandbox for root, nor in most containers.
  return (process.getuid?.() === 0 ? launch(false) : launch(true).catch(() => launch(false))).catch(
    (error: unknown) => {
      throw new SettingsError(`The browser at ${executablePath} does not start: ${firstLineOf(error)}`);
    },
  );
}

/** A new visitor, with an empty cache and no cookies. */
export function contextFor(
  browser: Browser,
  { width, height, density, isMobile, userAgent }: Device,
  more: BrowserContextOptions = {},
): Promise<BrowserContext> {
  return browser.newContext({
    viewport: { width, height },
    deviceScaleFactor: density,
    isMobile,
    hasTouch: isMobile,
    userAgent,
    ...more,
  });
}
