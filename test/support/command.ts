import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';

import type { Test } from 'tap';

import { folderOf, send, until } from './server.js';

export const ROOT = join(import.meta.dirname, '../..');
export const CLI = join(ROOT, 'dist/cli.js');

interface Options {
  env?: Record<string, string>;
  cwd?: string;
  input?: string;
}

/** Starts a program as a user would, with none of the test runner's variables. */
export function launch([program = '', ...args]: string[], { env, cwd, input }: Options = {}) {
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^(_?TAP|NODE_TEST_|RIGHTSIZE_|npm_)/.test(name),
  );
  const environment = {
    ...Object.fromEntries(inherited),
    XDG_CACHE_HOME: folderOf(),
    RIGHTSIZE_SHUTDOWN_DELAY: '0',
    ...env,
  };
  const child = spawn(program, args, { cwd, env: environment });
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text: string) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text: string) => (output.stderr += text));
  child.stdin.end(input);
  const ended = once(child, 'close').then(([code]) => ({ code: code as number | null, ...output }));
  return { child, output, ended };
}

export function rightsize(args: string[], options?: Options) {
  return launch([process.execPath, CLI, ...args], options).ended;
}

/** Starts a command that serves, and waits until it says where. */
export async function serving(t: Test, command: string[], options?: Options) {
  const running = launch(command, options);
  t.teardown(() => running.child.kill('SIGKILL'));
  const origin = await until(() => {
    if (running.child.exitCode !== null) throw new Error(`It did not start: ${running.output.stderr}`);
    return /listening on (http:\/\/127[\d.:]+)/.exec(running.output.stdout)?.[1];
  }, 'the server to listen');
  return {
    ...running,
    origin,
    get: (path: string, headers?: Record<string, string>) => send(origin, path, headers),
  };
}

export function serveCommand(...args: string[]) {
  return [process.execPath, CLI, 'serve', '--port', '0', ...args];
}
