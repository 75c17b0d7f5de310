/**
 * Runs a verb in a process of its own. Conversions and packing change the umask and keep every core busy, and a
 * sandbox needs the front, so none of them belongs in the caller's process.
 */
import { type ChildProcess, type StdioOptions, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { RopkgError } from '../base/errors';
import { EVENTS_VARIABLE, type Report } from '../base/events';
import { nativeFile } from '../base/home';
import type { Root } from '../store/root';
import type { CallOptions } from './api';

export interface ChildOptions extends CallOptions {
  cwd?: string | undefined;
}

/** The error that a verb has printed under `--json`, if this line is one. */
export function parseFailure(line: string): RopkgError | undefined {
  if (!line.startsWith('{"error":{"code":')) return undefined;
  const { error } = JSON.parse(line);
  return new RopkgError(error.code, error.message, error);
}

/** Command-line words for options. Each value is joined to its flag, so that none is read as another flag. */
export function toFlags(options: Record<string, string | string[] | number | boolean | undefined>): string[] {
  return Object.entries(options).flatMap(([name, value]) => {
    if (value === undefined || value === false) return [];
    if (value === true) return [`--${name}`];
    return [value].flat().map((each) => `--${name}=${each}`);
  });
}

export function startVerb(root: Root, words: string[], options: ChildOptions, stdio: StdioOptions): ChildProcess {
  const { cwd, env, signal } = options;
  signal?.throwIfAborted();
  const child = spawn(nativeFile('ropkg'), ['--root', root.path, ...words], {
    cwd,
    env: { ...process.env, ...env },
    stdio,
  });
  // Node's own `signal` would reject while the child still holds its locks.
  const stop = (): boolean => child.kill('SIGTERM');
  signal?.addEventListener('abort', stop);
  child.once('close', () => signal?.removeEventListener('abort', stop));
  return child;
}

/** Resolves to what the verb prints under `--json`, and hands its progress to `report`. */
export async function callVerb<Result>(
  root: Root,
  report: Report,
  call: { verb: string; flags: string[]; args: string[] },
  options: ChildOptions,
): Promise<Result> {
  const words = [...call.verb.split(' '), '--json', ...call.flags, '--', ...call.args];
  const env = { ...options.env, [EVENTS_VARIABLE]: '1' };
  const child = startVerb(root, words, { ...options, env }, ['ignore', 'pipe', 'pipe']);
  const { stdout, stderr } = child;
  if (!stdout || !stderr) throw new Error('the pipes were not made');
  let failure: RopkgError | undefined;
  createInterface(stderr).on('line', (line) => {
    if (line.startsWith('{"event":')) return report(JSON.parse(line).event);
    const error = parseFailure(line);
    if (error) failure = error;
    else report({ type: 'note', message: line });
  });
  const [output, [status, signal]] = await Promise.all([text(stdout), once(child, 'close')]);
  if (failure) throw failure;
  if (output !== '') return JSON.parse(output);
  options.signal?.throwIfAborted();
  throw new RopkgError('system', `ropkg ${call.verb} ended with ${signal ?? `status ${status}`}, and gave no result`);
}
