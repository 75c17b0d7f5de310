/** `Store.run`. */
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import type { Root } from '../store/root';
import type { Ran, RunOptions } from './api';
import { parseFailure, startVerb, toFlags } from './child';

/** Characters. An error of ropkg's, with a failed build's last lines, has fewer. */
const MAX_FAILURE = 100_000;

/** `cwd` is the project's folder, if there is one. */
export async function runInChild(
  root: Root,
  command: string[],
  options: RunOptions,
  cwd: string | undefined,
): Promise<Ran> {
  const { packages, view, locked, input, inherit } = options;
  const flags = toFlags({
    json: true,
    package: packages,
    host: view === 'host',
    pure: view === 'pure',
    locked,
    'no-project': cwd === undefined,
  });
  // Without `--`, a project's task wins over a command.
  const separator = options.tasks === false || command[0]?.startsWith('-') ? ['--'] : [];
  const words = ['run', ...flags, ...separator, ...command];
  const stdin = input === undefined ? (inherit ? 'inherit' : 'ignore') : 'pipe';
  const child = startVerb(root, words, { ...options, cwd }, [stdin, inherit ? 'inherit' : 'pipe', 'pipe']);
  // A command may end without reading all of its input.
  child.stdin?.on('error', () => {}).end(input);
  let errors = '';
  child.stderr?.setEncoding('utf8').on('data', (piece: string) => {
    errors = inherit ? (errors + piece).slice(-MAX_FAILURE) : errors + piece;
    if (inherit) process.stderr.write(piece);
  });
  const [stdout, [status, signal]] = await Promise.all([child.stdout ? text(child.stdout) : '', once(child, 'close')]);
  options.signal?.throwIfAborted();
  const failure = status === 0 ? undefined : parseFailure(errors.trimEnd().split('\n').at(-1) ?? '');
  if (failure) throw failure;
  return { status, signal, stdout, stderr: inherit ? '' : errors };
}
