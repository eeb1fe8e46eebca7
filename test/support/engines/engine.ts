// What the tests need of a browser that Playwright cannot drive, and what starting one takes.
import { spawn } from 'node:child_process';
import { once } from 'node:events';

import type { Test } from 'tap';

import { startOrigin } from '../origin.js';
import { folderOf, until } from '../server.js';

export const VIEWPORT = { width: 1280, height: 800 };

/** A visitor with an empty cache and no cookies. */
export interface Tab {
  /** Ends with the window's `load` event. */
  goto(url: string): Promise<void>;
  /** Runs an expression in the page. Its value is awaited, and comes back as JSON. */
  evaluate<T = unknown>(expression: string): Promise<T>;
  close(): Promise<void>;
}

export interface Engine {
  newTab(): Promise<Tab>;
}

/** An expression for a promise of text, which every protocol carries alike. It is never rejected. */
export function asText(expression: string) {
  return `Promise.resolve().then(() => (0, eval)(${JSON.stringify(expression)})).then(
    (value) => JSON.stringify({ value }), (error) => JSON.stringify({ error: String(error) }))`;
}

export function valueIn(text: string): unknown {
  const { value, error } = JSON.parse(text) as { value?: unknown; error?: string };
  if (error !== undefined) throw new Error(`The page threw ${error}`);
  return value;
}

/** The port of a proxy that passes nothing on. A browser that must use it reaches only loopback, which it asks directly. */
export async function startDeadEnd(t: Test) {
  // Node closes a connection that asks for a tunnel, so HTTPS ends here too.
  return (await startOrigin(t, {}, (_, response) => response.writeHead(403).end())).port;
}

/** Starts a program with an empty home folder and none of the user's variables. It ends with the test, children and all. */
export async function startProgram(t: Test, [program = '', ...args]: string[], env = {}) {
  // In a process group of its own it would outlive a test that is killed, so the kernel is asked to end it then.
  const child = spawn('setpriv', ['--pdeathsig', 'TERM', program, ...args], {
    env: { PATH: process.env.PATH, HOME: folderOf(), TMPDIR: folderOf(), ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
    detached: true,
  });
  await once(child, 'spawn');
  const exited = once(child, 'exit');
  let output = '';
  for (const stream of [child.stdout, child.stderr])
    stream.setEncoding('utf8').on('data', (text: string) => (output += text));
  const isRunning = () => child.exitCode === null && child.signalCode === null;
  const stop = async () => {
    if (isRunning() && child.pid) process.kill(-child.pid, 'SIGTERM');
    await exited;
  };
  t.teardown(stop);
  /** Waits for a sign that it is ready, which may be in what it has printed. */
  const ready = <T>(sign: (output: string) => Promise<T> | T) =>
    until(
      () => {
        if (!isRunning()) throw new Error(`${program} did not start: ${output}`);
        return sign(output);
      },
      `${program} to start`,
      120,
    );
  return { ready, stop };
}
