/** Starts programs, with no shell and in the C locale. */

import { closeSync } from 'node:fs';
import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { awaitedLater } from '../async/promises';
import { debug, debugTimer } from '../debug';
import { RopkgError } from '../errors';
import { checked, native, socketPair } from '../native';
import { signalOf, wasInterrupted } from './interruptions';

export interface ToolOptions {
  env?: NodeJS.ProcessEnv;
  cwd?: string;
  stdin?: number | undefined;
  /** A descriptor for both stdout and stderr, which are otherwise collected. */
  output?: number | undefined;
  /** One for stdout alone. */
  stdout?: number | undefined;
  /** Descriptors that the program gets as 3, 4 and so on. */
  fds?: number[];
}

export interface RunningTool {
  stdout: Readable;
  /** Rejects with what the program wrote to stderr, if it fails. */
  finished: Promise<void>;
  /** Sends it SIGTERM, unless it has ended. */
  stop(): void;
}

export function exitStatus(pid: number): Promise<number> {
  const fd = checked(native().openProcess(pid), 'pidfd_open');
  return new Promise((resolve) => {
    const watcher = native().watch(fd, () => {
      native().unwatch(watcher);
      closeSync(fd);
      resolve(native().reapProcess(pid));
    });
  });
}

/** The error is `retryable` if the program was killed or lacked resources. Nothing may be kept of such a run. */
export function toolError(name: string, status: number, stderr: string): RopkgError {
  // apt marks the lines that matter.
  const cause = (stderr.match(/^[EW]: .*/gm) ?? stderr.trim().split('\n')).slice(-6).join('; ');
  const signal = signalOf(status);
  const message =
    signal && !cause ? `${name} was killed by ${signal}` : `${name} failed: ${cause || `status ${status}`}`;
  const code = /No space left/.test(cause) ? 'no-space' : 'tool-failed';
  return new RopkgError(code, message, { retryable: wasInterrupted(status, stderr) });
}

/** `name` is for messages. `argv` starts with a path. */
export function startProgram(name: string, argv: string[], options: ToolOptions = {}): RunningTool {
  const { stdin = -1, output, fds = [], cwd = '' } = options;
  const environment = Object.entries({ ...process.env, LC_ALL: 'C', ...options.env }).map((pair) => pair.join('='));
  const out = socketPair();
  const err = socketPair();
  const pid = native().startProcess(
    argv,
    environment,
    [stdin, options.stdout ?? output ?? out.theirs, output ?? err.theirs, ...fds],
    cwd,
  );
  debug('process', () => `${pid} starts: ${argv.join(' ')}`);
  const finish = debugTimer('process', () => `${pid} ends: ${name}`);
  const [stdout, stderr] = [out, err].map(({ ours, theirs }) => {
    closeSync(theirs);
    return new (process.getBuiltinModule('node:net').Socket)({ fd: ours, writable: false });
  }) as [Socket, Socket];
  checked(pid, 'posix_spawn', argv[0]);
  let said = '';
  stderr.on('data', (chunk: Buffer) => {
    said = (said + chunk).slice(-8192);
  });
  let hasEnded = false;
  const ended = exitStatus(pid).finally(() => {
    hasEnded = true;
  });
  const stop = (): void => void (hasEnded || process.kill(pid));
  const finished = Promise.all([ended, new Promise((resolve) => stderr.on('close', resolve))]).then(([status]) => {
    finish(`status ${status}`);
    if (status !== 0) throw toolError(name, status, said);
  });
  // The caller may be busy with stdout when the program fails.
  return { stdout, finished: awaitedLater(finished), stop };
}

export async function bytesOf({ stdout, finished }: Omit<RunningTool, 'stop'>): Promise<Buffer> {
  const chunks: Buffer[] = [];
  for await (const chunk of stdout) chunks.push(chunk);
  await finished;
  return Buffer.concat(chunks);
}
