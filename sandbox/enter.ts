/** Turns this process into a command that sees only its packages' /usr. */

import { homedir } from 'node:os';
import { nativeFile } from '../base/addon';
import { cannot } from '../base/errors';
import { nodeCommand, ownFile } from '../base/home';
import { checked, native } from '../base/native';
import { sortedUnique } from '../base/text';
import { toolPath } from '../base/tools';
import { checkFuseDevice } from '../fuse/device';
import { toWords, type ViewSpec } from '../fuse/view-path';
import type { Pins } from '../store/locking';
import type { Manifest } from '../store/manifest';
import type { Root } from '../store/root';
import { checkUserNamespaces } from './checks';
import type { Derived } from './derive';
import { borrowedFromHost, sandboxEnvironment } from './host';
import { graftMounts, hostMounts, isReplaced, viewMounts } from './mounts';
import { findSharedView, privateMountPoint, viewPath } from './view';

export interface Entry {
  view: Pick<ViewSpec, 'packages' | 'alternatives' | 'lazy'>;
  derived: Derived;
  /** All the packages of the view. */
  manifests: Manifest[];
  command: string[];
  /** No network, no home, and of the host's files only the working folder. */
  pure: boolean;
  /** Passed on to the command, so that gc spares its packages. */
  pins: Pins;
}

/** The user's own shell if the packages have it, else the best that they have. */
export function findShell(manifests: Manifest[]): string | undefined {
  const names = [process.env.SHELL?.split('/').at(-1) ?? '', 'bash', 'zsh', 'sh'];
  return names.find((name) => manifests.some((manifest) => manifest.commands.includes(name)));
}

function pureMounts(cwd: string): string[] {
  const home = homedir();
  const emptyHome = home === '/' || isReplaced(home) ? [] : ['--tmpfs', home];
  const work = cwd === '/' || isReplaced(cwd) ? [] : ['--bind', cwd, cwd];
  const holdsHome = `${home}/`.startsWith(`${cwd}/`);
  const base = [
    '--unshare-user',
    '--unshare-net',
    '--unshare-ipc',
    '--dev',
    '/dev',
    '--bind',
    '/proc',
    '/proc',
    '--tmpfs',
    '/tmp',
    '--tmpfs',
    '/var/tmp',
  ];
  return [...base, ...(holdsHome ? [...work, ...emptyHome] : [...emptyHome, ...work])];
}

function launchArguments(root: Root, { view, derived, manifests, command, pure }: Entry, cwd: string): string[] {
  const grafts = sortedUnique([...manifests, derived].flatMap((each) => each.grafts));
  const { files, folders } = borrowedFromHost(new Set(manifests.flatMap((manifest) => manifest.feeds)), pure);
  // A project under /usr/src or /etc is the user's, not the system's.
  const work = /^\/(usr\/(src|local)|etc)\/./.test(cwd) ? [cwd] : [];
  const inner = (paths: string[]): string[] => paths.map((path) => path.slice(1));
  const spec: ViewSpec = {
    ...view,
    derived: derived.keys,
    files: inner(files),
    folders: ['usr/bin', 'etc', ...derived.grafts, ...inner([...folders, ...work])],
  };

  const shared = findSharedView(root, spec);
  const mountPoint = shared ? '' : privateMountPoint(root);
  const path = shared ?? viewPath(root, mountPoint, []);
  const bubblewrap = [
    toolPath('bwrap'),
    ...(pure ? pureMounts(cwd) : hostMounts(grafts)),
    ...viewMounts(path),
    ...graftMounts(path, grafts),
    ...[...files, ...folders].flatMap((each) => ['--ro-bind', each, each]),
    ...work.flatMap((each) => ['--bind', each, each]),
    ...['--remount-ro', '/', '--chdir', '/'],
  ];
  const launch = nativeFile('launch');
  const enter = [
    launch,
    'enter',
    isReplaced(cwd) && work.length === 0 ? '/' : cwd,
    String(bubblewrap.length),
    ...bubblewrap,
    ...command,
  ];
  if (shared) return enter;
  checkFuseDevice();
  const daemon = [
    '/usr/bin/env',
    '-u',
    'NODE_EXTRA_CA_CERTS',
    ...nodeCommand(),
    ownFile('bin/ropkg'),
    '--serve-sandbox',
    root.path,
    ...toWords(spec),
  ];
  return [launch, view.lazy ? 'serve-aloud' : 'serve', String(daemon.length), ...daemon, mountPoint, ...enter];
}

/** Returns only by throwing. The command keeps this process's id, so its status and signals are the caller's to see. */
export function enterSandbox(root: Root, entry: Entry): never {
  try {
    if (process.geteuid?.() !== 0 || entry.pure) checkUserNamespaces();
    const cwd = process.cwd();
    const shell = findShell(entry.manifests);
    const environment = Object.entries(sandboxEnvironment(entry.pure, shell && `/usr/bin/${shell}`, cwd)).map((pair) =>
      pair.join('='),
    );
    const argv = launchArguments(root, entry, cwd);
    checked(native().replaceProcess(argv, environment, [0, 1, 2, ...entry.pins.fds]), 'execve', argv[0]);
    throw new Error('execve returned');
  } catch (error) {
    throw cannot(`run ${entry.command[0]}`, error);
  }
}
