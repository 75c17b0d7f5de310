/** Finds the resident daemon of a root, or starts it, or one for a single command. */
import { closeSync, openSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { debug } from '../../base/debug';
import { CANNOT_WRITE, ignoring, RopkgError } from '../../base/errors';
import { makeFolder } from '../../base/fs/files';
import { nativeFile } from '../../base/home';
import { checked, native, socketPair } from '../../base/native';
import type { Root } from '../../store/root';
import { daemonAddress } from './address';
import { DaemonConnection } from './client';

/** For a daemon that is starting on a busy machine. */
const PATIENCE_MS = 20_000;
const DEFAULT_IDLE_SECONDS = 600;
const MAX_LOG = 1024 * 1024;
/** All that a resident daemon gets of its first caller's environment. */
const PASSED_ON = ['PATH', 'ROPKG_NATIVE_DIR', 'ROPKG_FROM_SOURCE'];

function daemonLog(root: Root): string {
  return `${root.path}/var/log/ropkg/daemon.log`;
}

function openLog(root: Root): number | undefined {
  const path = daemonLog(root);
  return ignoring(CANNOT_WRITE, () => {
    makeFolder(dirname(path));
    return openSync(path, (statSync(path, { throwIfNoEntry: false })?.size ?? 0) > MAX_LOG ? 'w' : 'a');
  });
}

function idleSeconds(): string {
  const text = process.env.ROPKG_DAEMON_IDLE?.trim() || String(DEFAULT_IDLE_SECONDS);
  if (/^\d{1,6}(\.\d+)?$/.test(text) && Number(text) > 0) return text;
  throw new RopkgError('usage', `ROPKG_DAEMON_IDLE must be a number of seconds, not ${JSON.stringify(text)}`);
}

export function withoutCallersVariables(): NodeJS.ProcessEnv {
  return Object.fromEntries(PASSED_ON.map((name) => [name, process.env[name]]));
}

/** Starts a ropkg that is nobody's child. It gets `socket` as descriptor 3, which is closed here. */
export function startDetached(
  args: string[],
  environment: NodeJS.ProcessEnv,
  stderr: number | undefined,
  socket: number,
): void {
  const argv = [nativeFile('launch'), 'detach', nativeFile('ropkg'), ...args];
  const variables = Object.entries(environment).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}=${value}`,
  );
  debug('process', () => `starts: ${argv.join(' ')}`);
  const pid = native().startProcess(argv, variables, [-1, -1, stderr ?? -1, socket], '/');
  closeSync(socket);
  native().reapProcess(checked(pid, 'posix_spawn', argv[0]));
}

/** Undefined if there can be none: the root does not exist, or another user has taken the address. */
export function connectResident(root: Root): DaemonConnection | undefined {
  const address = daemonAddress(root);
  const idle = idleSeconds();
  if (!address) return undefined;
  // Of those who try at once, one gets the address. The others' calls wait there until the daemon is up.
  const listener = native().listenOnName(address);
  if (listener >= 0) {
    const log = openLog(root);
    startDetached(['--serve-views', root.path, 'resident', idle], withoutCallersVariables(), log, listener);
    if (log !== undefined) closeSync(log);
  }
  return DaemonConnection.to(address, PATIENCE_MS);
}

/**
 * It ends with the last program in the command's view. A lazy one fetches with the caller's settings, and says on the
 * caller's stderr why a read failed. Any other gets no pipe, which would keep the reader waiting for a background job.
 */
export function startPrivate(root: Root, lazy: boolean): DaemonConnection {
  const { ours, theirs } = socketPair('messages');
  const isHeard = lazy || process.getBuiltinModule('node:tty').isatty(2);
  startDetached(['--serve-views', root.path, lazy ? 'lazy' : 'private'], process.env, isHeard ? 2 : undefined, theirs);
  return new DaemonConnection(ours, PATIENCE_MS);
}
