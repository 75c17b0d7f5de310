/** The programs that the simulation really runs, on text that it hands them. They read and write no file. */

import { spawnSync } from 'node:child_process';
import { constants } from 'node:os';
import { debug } from '../../base/debug';
import { cannot, errnoOf, RopkgError } from '../../base/errors';
import { ownProgram } from '../../base/home';
import { SIGNAL_BASE, wasInterrupted } from '../../base/process/interruptions';
import { toolError } from '../../base/process/processes';
import { fromBytes } from '../../base/text/text';
import { MAX_TEXT } from './shell/types';

export const FILTERS: readonly string[] = [
  ...['basename', 'cut', 'dirname', 'expr', 'grep', 'head', 'sed', 'seq', 'sort', 'tac', 'tail', 'tr', 'uniq', 'wc'],
  ...['md5sum', 'sha1sum', 'sha256sum', 'sha512sum'],
];

/** GNU's, which the portable archive and the npm package bring. A checkout uses the host's. */
function filterCommand(name: string): string[] {
  if (!FILTERS.includes(name)) throw new Error(`${name} is not among the filters`);
  return ownProgram(`tools/${name}`) ?? [name];
}

export interface FilterResult {
  status: number;
  output: string;
}

const TIME_LIMIT_SECONDS = 60;
/** Linux refuses an argument of this many bytes, whatever the machine's limits. */
const TOO_LONG_ARGUMENT = 128 * 1024;
/** No filter ends with this status or a higher one by itself. The loader does, if it cannot start one. */
const CANNOT_START = 126;

/**
 * Arguments, input and output are byte strings. There is no result if an argument or the output is too long, which is
 * so on every machine. Any other way of not finishing throws: going on would give other bytes under the same name.
 */
export function runFilter(
  name: string,
  args: string[],
  input: string,
): { result?: FilterResult; hasComplained: boolean } {
  if (args.some((arg) => arg.length >= TOO_LONG_ARGUMENT)) return { hasComplained: false };
  debug('process', () => fromBytes([name, ...args].join(' ')));
  const [program = name, ...words] = filterCommand(name);
  const { status, signal, stdout, stderr, error } = spawnSync(program, [...words, ...args.map(fromBytes)], {
    input: Buffer.from(input, 'latin1'),
    encoding: 'latin1',
    env: { PATH: '/usr/bin:/bin', LC_ALL: 'C' },
    timeout: TIME_LIMIT_SECONDS * 1000,
    maxBuffer: MAX_TEXT,
  });
  const errno = errnoOf(error);
  if (errno === 'ENOBUFS') return { hasComplained: stderr !== '' };
  if (errno === 'ENOENT') throw new RopkgError('missing-tool', `${name} is not installed`, { cause: error });
  if (errno === 'ETIMEDOUT')
    throw new RopkgError('tool-failed', `${name} did not end within ${TIME_LIMIT_SECONDS} seconds`);
  // EPIPE only says that the filter did not need all of its input.
  if (error && errno !== 'EPIPE') throw cannot(`run ${name}`, error);
  const ending = signal ? SIGNAL_BASE + constants.signals[signal] : (status ?? CANNOT_START);
  if (ending >= CANNOT_START || wasInterrupted(ending, stderr)) throw toolError(name, ending, stderr);
  return { result: { status: ending, output: stdout }, hasComplained: stderr !== '' };
}
