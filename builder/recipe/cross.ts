/** What a build for another architecture needs. The words are Autoconf's: the result runs on the host. */
import { RopkgError } from '../../base/errors';
import { pkgConfigFolders, tripletOf } from '../../store/layout';
import { HOST_ARCH } from '../../store/names';

/** Each architecture's processor as CMake and Meson name it, and its name in Go. Only these have wrappers. */
const MACHINES: Record<string, { processor: string; go: string }> = {
  amd64: { processor: 'x86_64', go: 'amd64' },
  arm64: { processor: 'aarch64', go: 'arm64' },
};

/** The other architecture's packages that any program or script may need. */
export const CROSS_RUNTIME: string[] = ['bash', 'dash', 'libc6', 'libgcc-s1', 'libstdc++6'];

export interface Cross {
  triplet: string;
  processor: string;
  goArch: string;
  /** Debian's compilers for it. */
  tools: string[];
  env: Record<string, string>;
}

export function checkArch(arch: string): void {
  if (arch !== HOST_ARCH && !Object.hasOwn(MACHINES, arch))
    throw new RopkgError('usage', `--arch must be ${Object.keys(MACHINES).join(' or ')}, not ${JSON.stringify(arch)}`);
}

/** Undefined for this machine's own architecture. */
export function crossFor(arch: string): Cross | undefined {
  const machine = MACHINES[arch];
  if (arch === HOST_ARCH || !machine) return undefined;
  const triplet = tripletOf(arch);
  const programs = { CC: 'gcc', CXX: 'g++', AR: 'ar', RANLIB: 'ranlib', STRIP: 'strip', OBJCOPY: 'objcopy' };
  return {
    triplet,
    processor: machine.processor,
    goArch: machine.go,
    tools: [`gcc-${triplet.replace('_', '-')}`, `g++-${triplet.replace('_', '-')}`, `libc6-dev-${arch}-cross`],
    env: {
      ...Object.fromEntries(Object.entries(programs).map(([name, program]) => [name, `${triplet}-${program}`])),
      CC_FOR_BUILD: 'gcc',
      HOST_TRIPLET: triplet,
      PKG_CONFIG_LIBDIR: pkgConfigFolders(arch).join(':'),
    },
  };
}

/** Whether a Debian package of this name is something to link with. Any other is taken for a tool to run. */
export function isLibrary(name: string): boolean {
  return name.endsWith('-dev') || (name.startsWith('lib') && !/^libtool|-(bin|perl|tools|utils)$/.test(name));
}
