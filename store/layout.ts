/** How a package's paths on an ordinary system map to its image, and back. */

/** Top-level folders that are symlinks into /usr. */
export const MERGED: readonly string[] = ['bin', 'sbin', 'lib', 'lib32', 'lib64', 'libx32'];

/** Folders of `out/` whose programs are commands, in the order of PATH. */
export const COMMAND_FOLDERS: readonly string[] = ['local/bin', 'local/sbin', 'local/games', 'bin', 'sbin', 'games'];

/** The folder of an image that has the scripts of its set-up. No view of a system shows it. */
export const SET_UP_FOLDER = 'set-up';
/** In the image of a package that has no set-up, it has the scripts that are run for an upgrade. */
export const UPGRADE_FOLDER: string = `${SET_UP_FOLDER}/upgrade`;

const TRIPLETS: Record<string, string> = {
  amd64: 'x86_64-linux-gnu',
  arm64: 'aarch64-linux-gnu',
  armel: 'arm-linux-gnueabi',
  armhf: 'arm-linux-gnueabihf',
  i386: 'i386-linux-gnu',
  loong64: 'loongarch64-linux-gnu',
  mips64el: 'mips64el-linux-gnuabi64',
  mipsel: 'mipsel-linux-gnu',
  ppc64el: 'powerpc64le-linux-gnu',
  riscv64: 'riscv64-linux-gnu',
  s390x: 's390x-linux-gnu',
};

export function tripletOf(arch: string): string {
  return TRIPLETS[arch] ?? `${arch}-linux-gnu`;
}

export function pkgConfigFolders(arch: string): string[] {
  return [`/usr/lib/${tripletOf(arch)}/pkgconfig`, '/usr/lib/pkgconfig', '/usr/share/pkgconfig'];
}

/** `/usr/bin/jq` and `/bin/jq` are `out/bin/jq`, `/etc/x` is `etc/x`, and `/var/x` is `root/var/x`. */
export function toImagePath(systemPath: string): string {
  // An import asks this for every step of every path, and nearly all are so.
  if (systemPath.startsWith('/usr/') && !systemPath.endsWith('/') && !systemPath.includes('//'))
    return `out${systemPath.slice('/usr'.length)}`;
  const names = systemPath.split('/').filter(Boolean);
  const [top = ''] = names;
  if (top === 'usr') return ['out', ...names.slice(1)].join('/');
  if (top === 'etc') return names.join('/');
  return [MERGED.includes(top) ? 'out' : 'root', ...names].join('/');
}

/** Undefined for what only an image has, such as its wrappers. */
export function toSystemPath(imagePath: string): string | undefined {
  const [, top, rest = ''] = /^(out|etc|root)(\/.*)?$/s.exec(imagePath) ?? [];
  if (!top) return undefined;
  return { out: `/usr${rest}`, etc: `/etc${rest}`, root: rest || '/' }[top];
}

/** The same for a path that the caller knows to be in `out`, `etc` or `root`. */
export function requireSystemPath(imagePath: string): string {
  const systemPath = toSystemPath(imagePath);
  if (systemPath === undefined) throw new Error(`${imagePath} has no place on a system`);
  return systemPath;
}
