/** Checks that this machine has what ropkg needs. */

import { spawnSync } from 'node:child_process';
import { accessSync, constants, existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { explain, messageOf, RopkgError } from '../../base/errors';
import { ROOT_NEEDS, requireAbilities } from '../../base/fs/file-systems';
import { isWritable } from '../../base/fs/files';
import { listMounts } from '../../base/fs/mounts';
import { nodeCommand } from '../../base/home';
import { native } from '../../base/native';
import { type Tool, toolCommand, toolPath } from '../../base/process/tools';
import { openDatabase } from '../../base/sqlite';
import { checkClientTools } from '../../debian/archive/choose';
import { isServed } from '../../fuse/device';
import { requireUnpackable } from '../../fuse/unpack/unpack';
import { fuseObstacle } from '../../sandbox/fuse-support';
import { checkNamespaces } from '../../sandbox/launch';
import { containerRemedy, findContainer } from '../../sandbox/refusal';
import { addon } from '../../squashfs/addon';
import { currentGeneration } from '../../store/generations';
import type { Root } from '../../store/root';
import { readConfigIfPresent } from '../config/config';
import { checkCaches } from './caches';

export interface Finding {
  check: string;
  /** The verbs that do not work without it. */
  neededFor: string;
  ok: boolean;
  detail: string;
  hint?: string | undefined;
}

function nearestFolder(path: string): string {
  return existsSync(path) ? path : nearestFolder(dirname(path));
}

function writableRoot(root: Root): string {
  const folder = nearestFolder(root.state);
  accessSync(folder, constants.W_OK);
  requireAbilities(folder, ROOT_NEEDS);
  return root.path;
}

async function namespaces(): Promise<string> {
  await checkNamespaces();
  return 'this user can make one, and mount in it';
}

/** Only `mount` fails without it, and says so itself. */
async function fuse(root: Root): Promise<string> {
  const obstacle = await fuseObstacle();
  if (!obstacle) return 'works';
  const folder = nearestFolder(root.unpacked);
  if (isWritable(folder)) requireUnpackable(folder);
  return `${obstacle}, so commands run from unpacked copies`;
}

async function bubblewrap(): Promise<string> {
  const [program = '', ...words] = toolCommand('bwrap');
  await checkNamespaces('all');
  const sandbox = ['--unshare-all', '--dev-bind', '/', '/', '--proc', '/proc'];
  const { status, stderr } = spawnSync(program, [...words, ...sandbox, ...nodeCommand(), '--version'], {
    encoding: 'utf8',
  });
  if (status !== 0) throw new RopkgError('system', stderr.trim(), { hint: containerRemedy(findContainer()) });
  return 'it can create a sandbox';
}

async function mounts(): Promise<string> {
  const points = listMounts()
    .filter(({ type }) => type === 'fuse.ropkg')
    .map(({ point }) => point);
  const served = await Promise.all(points.map(isServed));
  const stale = points.find((_, index) => !served[index]);
  if (stale)
    throw new RopkgError('system', `the daemon of ${stale} is gone`, { hint: `run \`ropkg mount ${stale}\` again.` });
  return points.join(', ') || 'none; `run` starts its own';
}

interface Check {
  check: string;
  neededFor: string;
  /** Throws if it fails. A string that it returns is shown. */
  test(): unknown;
}

export async function examine(root: Root): Promise<Finding[]> {
  const tool = (name: Tool, neededFor: string): Check => ({ check: name, neededFor, test: () => toolPath(name) });
  const checks: Check[] = [
    { check: 'addons', neededFor: 'everything', test: () => [native(), addon()] },
    { check: 'sqlite', neededFor: 'import, search, provides', test: () => openDatabase(':memory:').close() },
    { check: 'root', neededFor: 'install, import', test: () => writableRoot(root) },
    {
      check: 'system.toml',
      neededFor: 'install, apply',
      test: () => (readConfigIfPresent(root.systemFile).exists ? root.systemFile : 'none yet'),
    },
    { check: 'generation', neededFor: 'everything', test: () => String(currentGeneration(root).number || 'none yet') },
    { check: '/dev/fuse', neededFor: 'mount, run, shell, shims', test: () => fuse(root) },
    { check: 'namespaces', neededFor: 'run, shell, shims', test: namespaces },
    { check: 'bwrap', neededFor: 'build, pack, generators', test: bubblewrap },
    { check: 'mounts', neededFor: 'mount', test: mounts },
    tool('fusermount3', 'mount without root'),
    { check: 'apt-get', neededFor: 'import', test: checkClientTools },
    { check: 'caches', neededFor: 'add without converting', test: () => checkCaches(root) },
  ];
  const findings = checks.map(async ({ check, neededFor, test }): Promise<Finding> => {
    try {
      const result = await test();
      return { check, neededFor, ok: true, detail: typeof result === 'string' ? result : 'works' };
    } catch (error) {
      const cause = explain(error);
      return { check, neededFor, ok: false, detail: cause?.message ?? messageOf(error), hint: cause?.hint };
    }
  });
  return Promise.all(findings);
}
