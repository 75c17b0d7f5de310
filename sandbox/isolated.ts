/** Runs a program for a build or a generator: with no network, no file of the host, and a fixed user and environment. */
import { closeSync } from 'node:fs';
import { join } from 'node:path';
import { awaitedLater } from '../base/async/promises';
import { CANNOT_WRITE, ignoring } from '../base/errors';
import { makeFolder, uniqueSuffix } from '../base/fs/files';
import { nativeFile } from '../base/home';
import { socketPair } from '../base/native';
import { receiveNow } from '../base/process/messages';
import { type RunningTool, startProgram } from '../base/process/processes';
import { toolCommand } from '../base/process/tools';
import { serveDevice } from '../fuse/drivers/kernel';
import type { Tree } from '../fuse/tree';
import { unpackedFolder, unpackView } from '../fuse/unpack/unpack';
import { viewPath } from '../fuse/view-path';
import { MERGED } from '../store/layout';
import { Pins } from '../store/locking';
import type { Root } from '../store/root';
import { removeView, unpackedWord } from '../store/unpacked';
import { daemonAddress } from './daemon/address';
import { DaemonConnection, DaemonLost } from './daemon/client';
import { evidentObstacle, fuseObstacle } from './fuse-support';
import { checkNamespaces } from './launch';
import { askForView } from './view-source';

export const PATH = '/usr/bin:/usr/sbin';
const DAEMON_PATIENCE_MS = 2000;
const ENVIRONMENT = { PATH, HOME: '/tmp', LC_ALL: 'C', TZ: 'UTC' };

export interface Isolated {
  /** Made with the view's words. This process serves it, so it must not wait for the program by blocking. */
  tree: Tree;
  command: string[];
  /** More arguments for bubblewrap, such as binds. They come after the view's. */
  setup: string[];
  env?: Record<string, string> | undefined;
  /** The view's folders that `setup` mounts on and that are not listed, so that an unpacked view would lack them. */
  mountPoints?: string[] | undefined;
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
function privateMountPoint(root: Root): string {
  return ignoring(CANNOT_WRITE, () => makeFolder(join(root.state, 'sandbox'))) ?? root.images;
}

/** bubblewrap's arguments up to the command, for a view at `view`. */
function isolation(view: string, setup: string[], env: Record<string, string> = {}): string[] {
  return [
    ...[
      ...toolCommand('bwrap'),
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
      ...(setup.includes('--chdir') ? [] : ['--chdir', '/tmp']),
      '--clearenv',
    ],
    ...Object.entries({ ...ENVIRONMENT, ...env }).flatMap((pair) => ['--setenv', ...pair]),
    ...setup,
  ];
}

function commandLine(view: string, { command, setup, env, interactive }: Omit<Isolated, 'tree'>): string[] {
  return [...isolation(view, [...(interactive ? [] : ['--new-session']), ...setup], env), '--', ...command];
}

/** The view is made for this one program, since it may have packages that are not in the store yet. */
async function startUnpacked(root: Root, isolated: Isolated): Promise<RunningTool> {
  const { tree, command, stdin, output } = isolated;
  const unpacking = { root, keeper: root, tree, word: unpackedWord(uniqueSuffix()), isTemporary: true };
  const folder = unpackedFolder(unpacking);
  const pins = new Pins(root);
  const cleanUp = (): void => {
    removeView(folder);
    pins.release();
  };
  try {
    pins.add([unpacking.word]);
    await unpackView(unpacking);
    for (const path of isolated.mountPoints ?? []) makeFolder(join(folder, path));
    const running = startProgram(command[0] as string, commandLine(folder, isolated), { stdin, output });
    return { ...running, finished: awaitedLater(running.finished.finally(cleanUp)) };
  } catch (error) {
    cleanUp();
    throw error;
  }
}

function startMounted(root: Root, isolated: Isolated): RunningTool {
  const { tree, command, stdin, output } = isolated;
  const mountPoint = privateMountPoint(root);
  const bubblewrap = commandLine(`${mountPoint}/${viewPath(root, [])}`, isolated);
  const { ours, theirs } = socketPair('messages');
  const running = startProgram(command[0] as string, [nativeFile('launch'), 'mount', mountPoint, ...bubblewrap], {
    fds: [theirs],
    stdin,
    output,
  });
  closeSync(theirs);
  const answer = receiveNow(ours);
  const device = typeof answer === 'string' ? undefined : answer.fds[0];
  closeSync(ours);
  const session = device === undefined ? undefined : serveDevice(tree, device);
  return { ...running, finished: awaitedLater(running.finished.finally(() => session?.close())) };
}

export async function startIsolated(root: Root, isolated: Isolated): Promise<RunningTool> {
  await checkNamespaces('all');
  return (await fuseObstacle()) ? startUnpacked(root, isolated) : startMounted(root, isolated);
}

/** In a view of the resident daemon, which has the images open and their files cached. Undefined if none is at hand. */
export async function startWithDaemon(
  root: Root,
  words: string[],
  isolated: Omit<Isolated, 'tree'>,
): Promise<RunningTool | undefined> {
  const address = process.env.ROPKG_DAEMON === '0' || evidentObstacle() ? undefined : daemonAddress(root);
  const daemon = address ? DaemonConnection.to(address, DAEMON_PATIENCE_MS) : undefined;
  if (!daemon) return undefined;
  try {
    const { view, tree } = await askForView(daemon, words, [], true);
    if (tree === undefined) return undefined;
    const { command, stdin, output } = isolated;
    const mountPoint = privateMountPoint(root);
    const argv = [
      nativeFile('launch'),
      'attach',
      mountPoint,
      ...commandLine(`${mountPoint}/${viewPath(root, [view])}`, isolated),
    ];
    try {
      const running = startProgram(command[0] as string, argv, { fds: [tree], stdin, output });
      // Only a failure is worth the time to find out whether namespaces are refused.
      const explained = running.finished.catch((error: unknown) =>
        checkNamespaces('all').then(() => Promise.reject(error)),
      );
      return { ...running, finished: awaitedLater(explained) };
    } finally {
      closeSync(tree);
    }
  } catch (error) {
    if (error instanceof DaemonLost) return undefined;
    throw error;
  } finally {
    daemon.close();
  }
}
