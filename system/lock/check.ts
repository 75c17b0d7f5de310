/** `lock --check`: whether a file and its lock agree. It fetches and writes nothing. */
import { RopkgError } from '../../base/errors';
import { HOST_ARCH } from '../../store/names';
import { readConfig } from '../config/config';
import { readLockOf } from '../config/trusted';
import type { Context } from '../context';
import { findMismatches, mismatchError, noLockError } from './compare';
import type { Lock } from './lock';
import { machinesOf, requirementsOf } from './requirements';

const MAX_SHOWN = 20;

/** By default it checks the architectures that the lock serves, so that the answer is the same on every machine. */
export async function checkLock({ root, report }: Context, path: string, wanted?: string[]): Promise<Lock> {
  const config = readConfig(path);
  const lock = readLockOf(config.file.path);
  if (!lock) throw noLockError(config);
  const served = [...machinesOf(lock), ...(wanted ?? [])];
  const machines = served.length > 0 ? served : [HOST_ARCH];
  const { all } = requirementsOf(config, lock, { use: 'none', machines }, true);
  const mismatches = await findMismatches(root, lock, all);
  for (const vague of mismatches.filter(({ kind }) => kind === 'unrecorded'))
    report({ type: 'warning', message: `${mismatchError(config, lock, vague).message}; \`ropkg lock\` adds it` });
  const wrong = mismatches.filter(({ kind }) => kind !== 'unrecorded');
  const [first, ...others] = wrong.slice(0, MAX_SHOWN).map((each) => mismatchError(config, lock, each));
  if (!first) return lock;
  const output = [...new Set(others.map(({ message }) => message))];
  if (wrong.length > MAX_SHOWN) output.push(`and ${wrong.length - MAX_SHOWN} more`);
  throw new RopkgError(first.code, first.message, { hint: first.hint, output: output.length > 0 ? output : undefined });
}
