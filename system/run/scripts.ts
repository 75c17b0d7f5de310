import { posix } from 'node:path';
import { ignoring } from '../../base/errors';
import { UNREACHABLE } from '../../base/fs/files';
import { lazy } from '../../base/lazy';
import { isReplaced } from '../../sandbox/views/replaced';
import type { Selection } from '../../store/generations';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';

const loadShebangs = lazy<typeof import('../../hermetic/shebangs')>(() => require('../../hermetic/shebangs'));

/** If `program` is the path of a script, what its first line needs from /usr that none of these packages has. */
export function lackingInterpreter(
  root: Root,
  { packages }: Selection,
  program: string | undefined,
): string | undefined {
  if (!program?.includes('/') || isReplaced(program)) return undefined;
  const { readShebang } = loadShebangs();
  const shebang = ignoring([...UNREACHABLE, 'EISDIR', 'ESPIPE'], () => readShebang(program));
  if (!shebang) return undefined;
  const { interpreter } = shebang;
  // A bare name is one that env was to look for.
  const needed = interpreter.includes('/') ? [interpreter].filter(isReplaced) : ['env', interpreter];
  const commands = new Set(packages.flatMap(({ fullName }) => findWholeManifest(root, fullName)?.commands ?? []));
  return needed.find((each) => !commands.has(posix.basename(each)));
}
