import { resolve } from 'node:path';
import { RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { plain, plural, sortedUnique } from '../../base/text/text';
import { isArch } from '../../store/names';
import { requireProject } from '../../system/config/projects';
import { checkLock } from '../../system/lock/check';
import { lockPathOf } from '../../system/lock/lock';
import { machinesOf } from '../../system/lock/requirements';
import type { Call } from '../call';
import { printJson, printLines } from '../output';

const loadProject = lazy<typeof import('../../system/operations/project')>(() =>
  require('../../system/operations/project'),
);
const loadLockReport = lazy<typeof import('../lock-report')>(() => require('../lock-report'));

function parseArchitectures(texts: string[]): string[] {
  const words = texts.flatMap((text) => text.split(',')).map((word) => word.trim().toLowerCase());
  const wrong = words.find((word) => !isArch(word));
  if (wrong === undefined) return sortedUnique(words);
  throw new RopkgError('usage', `--arch: ${JSON.stringify(wrong)} is not one of Debian's architectures`, {
    hint: 'write such as --arch amd64,arm64.',
  });
}

export async function lock(call: Call<{ arch?: string[]; check?: boolean }>): Promise<void> {
  const { root, report, args, options } = call;
  const machines = options.arch && parseArchitectures(options.arch);
  const path = args[0] === undefined ? requireProject(root, report) : resolve(args[0]);
  if (!options.check) {
    const outcome = await loadProject().lockProject(call, path, machines);
    return loadLockReport().printLockChange(call, outcome, lockPathOf(path));
  }
  const checked = await checkLock(call, path, machines);
  const packages = checked.packages.length;
  if (call.json)
    return printJson({ project: path, lock: lockPathOf(path), architectures: machinesOf(checked), packages });
  printLines([plain(`${lockPathOf(path)} agrees with its file (${plural(packages, 'package')})`)]);
}
