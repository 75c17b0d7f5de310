/** Reads a .deb into a tree, with /bin, /sbin and /lib merged into /usr. */
import { posix } from 'node:path';
import { RopkgError } from '../../base/errors';
import { fromBytes } from '../../base/text/text';
import { PackageTree } from '../../hermetic/tree';
import type { ImageEntry } from '../../squashfs/writer';
import { toImagePath } from '../../store/layout';
import { withPart } from './deb-file';
import { readTar, showName, TAR_BLOCK, type TarMember } from './tar';

/** Debian's largest packages have about 110,000 files and 6 GB. */
const LIMITS = { entries: 1_000_000, bytes: 64 * 2 ** 30, path: 4096, controlBytes: 256 * 2 ** 20 };

/** An owner or mode that an image, whose files are all root's and readable by all, does not keep. */
export interface Permissions {
  mode: number;
  user: string;
  group: string;
  /** As setcap takes them. */
  capabilities?: string | undefined;
}

export interface Unpacked {
  tree: PackageTree;
  /** Maintainer scripts, triggers and the like, as byte strings, by name. */
  control: Map<string, string>;
  /** By image path. */
  permissions: Map<string, Permissions>;
  /** Devices and pipes, which a mount with `nodev` could not serve. */
  skipped: string[];
}

function checkName(name: string): string {
  if (name.includes('\0'))
    throw new RopkgError('invalid', `its archive holds the path ${showName(name)}, which has a zero byte in it`);
  if (name.length > LIMITS.path)
    throw new RopkgError('too-large', `its archive holds a path of over ${LIMITS.path} bytes, ${showName(name)}`);
  return name;
}

function toPath(name: string): string {
  if (name.split('/').includes('..'))
    throw new RopkgError('invalid', `its archive holds the path ${showName(name)}, which has ".." in it`);
  return posix.resolve('/', checkName(name));
}

function toEntry(tree: PackageTree, systemPath: string, member: TarMember, tar: string): ImageEntry | undefined {
  const { type, target, mode, start, size } = member;
  if (type === 'file') return { kind: 'file', source: [{ file: tar, start, size }], executable: (mode & 0o111) !== 0 };
  if (type === 'directory') return { kind: 'directory' };
  if (type === 'symlink')
    return { kind: 'symlink', target: posix.resolve(posix.dirname(systemPath), checkName(target)) };
  if (type === 'special') return undefined;
  const other = tree.entries.get(toImagePath(toPath(target)));
  if (other && other.kind !== 'directory') return other;
  throw new RopkgError(
    'invalid',
    `its archive holds a hard link to ${fromBytes(target)}, which is not one of its files`,
  );
}

function unusualPermissions({ mode, user, group, uid, gid, type }: TarMember): Permissions | undefined {
  if (type === 'symlink' || (uid === 0 && gid === 0 && (mode & 0o7026) === 0o004)) return undefined;
  return { mode: mode & 0o7777, user: uid ? user || String(uid) : 'root', group: gid ? group || String(gid) : 'root' };
}

export function readControlFiles(file: string): Promise<Map<string, string>> {
  return withPart(file, 'control.tar', undefined, async (tar) => {
    const members = new Map<string, TarMember>();
    let bytes = 0;
    await readTar(tar, (member) => {
      bytes += TAR_BLOCK + member.name.length + member.size;
      if (bytes > LIMITS.controlBytes) throw new RopkgError('too-large', 'its control files hold over 256 MiB');
      const name = posix.basename(member.name);
      if (member.type === 'file' && !['md5sums', 'symbols'].includes(name)) members.set(name, member);
    });
    return new Map([...members].map(([name, { start, size }]) => [name, tar.read(start, size).toString('latin1')]));
  });
}

export async function unpack(file: string, folder: string): Promise<Unpacked> {
  const tree = new PackageTree(folder);
  const control = await readControlFiles(file);
  const unpacked: Unpacked = { tree, control, permissions: new Map(), skipped: [] };
  const tar = tree.archivePath;
  let entries = 0;
  let bytes = 0;
  const take = (member: TarMember): void => {
    bytes += member.size;
    if (++entries > LIMITS.entries || bytes > LIMITS.bytes)
      throw new RopkgError('too-large', 'it holds over a million files or 64 GiB');
    const systemPath = toPath(member.name);
    const path = toImagePath(systemPath);
    const entry = systemPath === '/' ? null : toEntry(tree, systemPath, member, tar);
    if (entry === undefined) unpacked.skipped.push(systemPath);
    // A link such as /bin/a -> /usr/bin/a has become its own target.
    if (!entry || (entry.kind === 'symlink' && toImagePath(entry.target) === path)) return;
    const old = tree.entries.get(path);
    if (old && (old.kind === 'directory') !== (entry.kind === 'directory')) {
      throw new RopkgError(
        'invalid',
        `its archive holds ${fromBytes(systemPath)} both as a ${old.kind} and as a ${entry.kind}`,
      );
    }
    tree.set(path, entry);
    const permissions = unusualPermissions(member);
    if (permissions) unpacked.permissions.set(path, permissions);
  };
  await withPart(file, 'data.tar', tar, (decoder) => readTar(decoder, take));
  return unpacked;
}
