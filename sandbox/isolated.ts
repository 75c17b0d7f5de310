/** Runs a program for a build or a generator: with no network, no file of the host, and a fixed user and environment. */
import { closeSync } from 'node:fs';
import { join } from 'node:path';
import { nativeFile } from '../base/addon';
import { CANNOT_WRITE, ignoring } from '../base/errors';
import { makeFolder } from '../base/files';
import { receiveNow } from '../base/messages';
import { socketPair } from '../base/native';
import { type RunningTool, startProgram } from '../base/processes';
import { awaitedLater } from '../base/promises';
import { toolPath } from '../base/tools';
import { checkFuseDevice } from '../fuse/device';
import { serveDevice } from '../fuse/drivers/kernel';
import type { Tree } from '../fuse/tree';
import { viewPath } from '../fuse/view-path';
import { MERGED } from '../store/layout';
import type { Root } from '../store/root';
import { checkUserNamespaces } from './checks';

const ENVIRONMENT = { PATH: '/usr/bin:/usr/sbin', HOME: '/tmp', LC_ALL: 'C', TZ: 'UTC' };

export interface Isolated {
  /** Made with the view's words. This process serves it, so it must not wait for the program by blocking. */
  tree: Tree;
  command: string[];
  /** More arguments for bubblewrap, such as binds. They come after the view's. */
  setup: string[];
  env?: Record<string, string> | undefined;
  /** A descriptor for the program's standard input. */
  stdin?: number | undefined;
  /** A descriptor for its output and errors, which are otherwise collected. */
  output?: number | undefined;
  /** It keeps the terminal, for job control. */
  interactive?: boolean | undefined;
}

/** /ro, /usr and /etc from the view at `view`, and the links that lead into /usr. */
function viewMounts(view: string): string[] {
  return [
    ...['--ro-bind', `${view}/ro`, '/ro'],
    ...['/usr', '/etc'].flatMap((path) => ['--ro-bind', `${view}/system${path}`, path]),
    ...MERGED.flatMap((name) => ['--symlink', `usr/${name}`, `/${name}`]),
  ];
}

/** A folder to cover with a mount that only one sandbox sees. */
export function privateMountPoint(root: Root): string {
  return ignoring(CANNOT_WRITE, () => makeFolder(join(root.state, 'sandbox'))) ?? root.images;
}

/** bubblewrap's arguments up to the command, for a view at `view`. */
export function isolation(view: string, setup: string[], env: Record<string, string> = {}): string[] {
  return [
    ...[
      toolPath('bwrap'),
      '--unshare-all',
      '--unshare-user',
      '--uid',
      '1000',
      '--gid',
      '1000',
      '--cap-drop',
      'ALL',
      '--hostname',
      'localhost',
      '--die-with-parent',
    ],
    ...[
      '--dev',
      '/dev',
      '--proc',
      '/proc',
      '--tmpfs',
      '/tmp',
      '--tmpfs',
      '/var/tmp',
      ...viewMounts(view),
      '--chdir',
      '/tmp',
      '--clearenv',
    ],
    ...Object.entries({ ...ENVIRONMENT, ...env }).flatMap((pair) => ['--setenv', ...pair]),
    ...setup,
  ];
}

export function startIsolated(
  root: Root,
  { tree, command, setup, env, stdin, output, interactive }: Isolated,
): RunningTool {
  checkFuseDevice();
  checkUserNamespaces();
  const mountPoint = privateMountPoint(root);
  const bubblewrap = isolation(
    `${mountPoint}/${viewPath(root, [])}`,
    [...(interactive ? [] : ['--new-session']), ...setup],
    env,
  );
  const { ours, theirs } = socketPair('messages');
  const running = startProgram(
    command[0] as string,
    [nativeFile('launch'), 'mount', mountPoint, ...bubblewrap, '--', ...command],
    { fds: [theirs], stdin, output },
  );
  closeSync(theirs);
  const answer = receiveNow(ours);
  const device = typeof answer === 'string' ? undefined : answer.fds[0];
  closeSync(ours);
  const session = device === undefined ? undefined : serveDevice(tree, device);
  return { ...running, finished: awaitedLater(running.finished.finally(() => session?.close())) };
}
