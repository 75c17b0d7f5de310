/** Checks that this machine has what ropkg needs. */

import { spawnSync } from 'node:child_process';
import { accessSync, closeSync, constants, existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { explain, messageOf, RopkgError } from '../../base/errors';
import { nodeCommand } from '../../base/home';
import { listMounts } from '../../base/mounts';
import { native } from '../../base/native';
import { type Tool, toolPath } from '../../base/tools';
import { checkFuseDevice, isServed } from '../../fuse/device';
import { checkUserNamespaces } from '../../sandbox/checks';
import { mountHiddenTree } from '../../sandbox/launch';
import { addon } from '../../squashfs/addon';
import { currentGeneration } from '../../store/generations';
import type { Root } from '../../store/root';
import { readConfigIfPresent } from '../config/config';

export interface Finding {
  check: string;
  /** The verbs that do not work without it. */
  neededFor: string;
  ok: boolean;
  detail: string;
  hint?: string | undefined;
}

function writable(path: string): string {
  let existing = path;
  while (!existsSync(existing)) existing = dirname(existing);
  accessSync(existing, constants.W_OK);
  return path;
}

async function namespaces(): Promise<string> {
  if (process.geteuid?.() !== 0) checkUserNamespaces();
  const { device, holders } = await mountHiddenTree();
  for (const fd of [device, ...holders]) closeSync(fd);
  return 'the store can be mounted in one';
}

function bubblewrap(): string {
  const { status, stderr } = spawnSync(toolPath('bwrap'), ['--dev-bind', '/', '/', ...nodeCommand(), '--version'], {
    encoding: 'utf8',
  });
  if (status !== 0)
    throw new RopkgError('system', stderr.trim(), { hint: 'a container must be allowed to create user namespaces.' });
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
    {
      check: 'sqlite',
      neededFor: 'import, list --all',
      test: () => new (require('better-sqlite3'))(':memory:').close(),
    },
    { check: 'root', neededFor: 'install, import', test: () => writable(root.state) && root.path },
    {
      check: 'system.toml',
      neededFor: 'install, apply',
      test: () => (readConfigIfPresent(root.systemFile).exists ? root.systemFile : 'none yet'),
    },
    { check: 'generation', neededFor: 'everything', test: () => String(currentGeneration(root).number || 'none yet') },
    { check: '/dev/fuse', neededFor: 'mount, run, shell, shims', test: checkFuseDevice },
    { check: 'namespaces', neededFor: 'run, shell, shims', test: namespaces },
    { check: 'bwrap', neededFor: 'build, pack, generators', test: bubblewrap },
    { check: 'mounts', neededFor: 'mount', test: mounts },
    tool('fusermount3', 'mount without root'),
    ...(['apt-get', 'dpkg-deb', 'patchelf', 'gensquashfs'] as const).map((name) => tool(name, 'import')),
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
