/** Finds out what a folder's file system can do by trying, since its type alone does not tell. */
import {
  chmodSync,
  existsSync,
  linkSync,
  mkdirSync,
  realpathSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { ignoring, RopkgError } from '../errors';
import { isExecutable, isInside, removeTree, temporaryBeside, UNREACHABLE } from './files';
import { listMounts, type MountEntry } from './mounts';

/** What file systems answer to a call that they do not have. */
const UNSUPPORTED = ['EPERM', 'ENOSYS', 'ENOTSUP', 'EINVAL', 'EMLINK', 'EXDEV', 'EACCES', 'EIO'];
/** Types on which chmod and chown commonly do nothing. */
const FIXED_MODES = ['vfat', 'msdos', 'exfat', 'ntfs', 'ntfs3', 'fuseblk', 'cifs', 'smb3', '9p', 'vboxsf'];
const REMEDY = 'set ROPKG_ROOT to a folder on another file system, such as a local disk.';

interface Trial {
  /** Follows "the file system". */
  lack: string;
  /** `file` is an empty file in a folder of its own. */
  works(file: string): boolean;
}

function succeeds(call: () => void): boolean {
  return ignoring(UNSUPPORTED, () => call() ?? true) ?? false;
}

const takesMode = (file: string, mode: number): boolean =>
  succeeds(() => chmodSync(file, mode)) && (statSync(file).mode & 0o777) === mode;

const TRIALS = {
  symlinks: {
    lack: 'has no symlinks',
    works: (file): boolean => succeeds(() => symlinkSync('file', `${file}-symlink`)),
  },
  'hard links': {
    lack: 'has no hard links',
    works: (file): boolean =>
      succeeds(() => linkSync(file, `${file}-link`)) && statSync(file).ino === statSync(`${file}-link`).ino,
  },
  modes: {
    lack: "does not keep files' modes",
    works: (file): boolean => takesMode(file, 0o600) && takesMode(file, 0o755),
  },
  programs: { lack: 'is mounted noexec', works: (file): boolean => !takesMode(file, 0o700) || isExecutable(file) },
  case: {
    lack: 'takes upper and lower case for the same',
    works: (file): boolean => !existsSync(file.replace(/file$/, 'FILE')),
  },
} satisfies Record<string, Trial>;

export type Ability = keyof typeof TRIALS;

/** Generations and shims are symlinks, and keys and tokens must be closed to other users. */
export const ROOT_NEEDS: readonly Ability[] = ['symlinks', 'modes'];

function mountOf(path: string): MountEntry | undefined {
  const real = ignoring(UNREACHABLE, () => realpathSync(path));
  if (real === undefined) return path === '/' ? undefined : mountOf(dirname(path));
  const holders = listMounts().filter(({ point }) => isInside(real, point));
  return holders.sort((a, b) => a.point.length - b.point.length).at(-1);
}

const nameOf = ({ type, point }: MountEntry): string => `the ${type} file system at ${point}`;

export function unfitFileSystem(path: string, lack: string, purpose = 'a root'): RopkgError {
  const mount = mountOf(path);
  const name = mount ? nameOf(mount) : `the file system of ${path}`;
  return new RopkgError('system', `${name} ${lack}, which rules out ${purpose}`, { hint: REMEDY });
}

/** For a path that others can change, where no trial is safe. */
export function hintForFixedModes(path: string): string | undefined {
  const mount = mountOf(path);
  if (!mount || !FIXED_MODES.includes(mount.type)) return undefined;
  return `${nameOf(mount)} may take owners and modes from its mount options; ${REMEDY}`;
}

/** Refuses by naming the file system, and the first of these that it lacks. The folder must be writable. */
export function requireAbilities(folder: string, abilities: readonly Ability[], purpose?: string): void {
  const scratch = temporaryBeside(join(folder, 'trial'));
  const file = join(scratch, 'file');
  mkdirSync(scratch, 0o700);
  try {
    writeFileSync(file, '');
    const lacking = abilities.find((ability) => !TRIALS[ability].works(file));
    if (lacking) throw unfitFileSystem(folder, TRIALS[lacking].lack, purpose);
  } finally {
    removeTree(scratch);
  }
}
