/** Runs commands as root on another machine, through the user's own ssh. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Readable, Writable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { awaitedLater } from '../../base/async/promises';
import { debug } from '../../base/debug';
import { RopkgError } from '../../base/errors';
import { toolPath } from '../../base/process/tools';
import { quote } from '../../base/text/quote';

/** ssh's own status, as against the command's. */
const SSH_FAILED = 255;
const AS_ROOT = 'if [ "$(id -u)" = 0 ]; then exec "$@"; else exec sudo -n -- "$@"; fi';
/** So that a machine that has gone is noticed. Of two values ssh takes the first, so the user's options go before. */
const LIMITS = ['ConnectTimeout=30', 'ServerAliveInterval=15', 'ServerAliveCountMax=4'];

export interface Remote {
  input: Writable;
  output: Readable;
  /** Rejects with a `network` error if the connection has failed. */
  finished: Promise<void>;
}

export function checkDestination(destination: string): void {
  if (!/^[^\s-]\S*$/.test(destination))
    throw new RopkgError(
      'usage',
      `${JSON.stringify(destination)} is no machine, such as root@web1 or ssh://root@web1:2222`,
    );
}

export class Ssh {
  readonly destination: string;
  readonly #options: string[];

  /** `options` are as for `ssh -o`. */
  constructor(destination: string, options: string[]) {
    this.destination = destination;
    this.#options = options;
  }

  /** With `isNew`, a connection that ssh has kept open is not used. */
  start(words: string[], { isNew = false }: { isNew?: boolean } = {}): Remote {
    const options = [...(isNew ? ['ControlPath=none'] : []), ...this.#options, ...LIMITS].flatMap((each) => [
      '-o',
      each,
    ]);
    const command = ['sh', '-c', AS_ROOT, 'sh', ...words].map(quote).join(' ');
    const args = ['-T', ...options, '--', this.destination, command];
    debug('process', () => `ssh ${args.join(' ')}`);
    const child = spawn(toolPath('ssh'), args);
    // The status tells why the other end has stopped reading.
    child.stdin.on('error', () => {});
    const finished = Promise.all([once(child, 'close'), text(child.stderr)]).then(([[status], said]) => {
      if (status === 0) return;
      const cause = said.trim().split(/\r?\n/).slice(-3).join('; ');
      if (status === SSH_FAILED || status === null) throw new RopkgError('network', cause || 'the connection was cut');
      throw new RopkgError(
        /No space left/.test(said) ? 'no-space' : 'tool-failed',
        cause || `a command ended with status ${status}`,
      );
    });
    return { input: child.stdin, output: child.stdout, finished: awaitedLater(finished) };
  }

  async run(words: string[]): Promise<string> {
    const { input, output, finished } = this.start(words);
    input.end();
    const printed = await text(output);
    await finished;
    return printed;
  }
}
