/** A daemon in the caller's own thread would hang at the caller's first synchronous read of the mount. */
import { spawn } from 'node:child_process';
import { resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { RopkgError } from '../base/errors';
import type { Report } from '../base/events';
import { nativeFile } from '../base/home';
import type { Root } from '../store/root';
import type { Mount } from './api';
import { parseFailure } from './child';

export function mountInChild(root: Root, path: string, report: Report): Promise<Mount> {
  const directory = resolve(path);
  const child = spawn(nativeFile('ropkg'), ['--root', root.path, 'mount', '--json', directory], {
    cwd: '/',
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const stop = (): boolean => child.kill('SIGTERM');
  const ended = new Promise<void>((done) => child.once('close', () => done()));
  process.once('exit', stop);
  void ended.then(() => process.off('exit', stop));
  return new Promise((ready, fail) => {
    createInterface(child.stderr).on('line', (line) => {
      const error = parseFailure(line);
      if (error) fail(error);
      else report({ type: 'warning', message: line.replace(/^warning: /, '') });
    });
    const unmount = (): Promise<void> => {
      stop();
      return ended;
    };
    child.stdout.once('data', () => ready({ directory, unmount }));
    child.once('error', fail);
    void ended.then(() => fail(new RopkgError('system', `the daemon for ${directory} ended before it was ready`)));
  });
}
