/** The specifiers, such as `%i`, that systemd's formats share. */
import { ignoring } from '../base/errors';
import { type ConfigFiles, invalid, splitLines } from './config-files';
import { splitWords } from './words';

/** By letter. A value is undefined if only the running machine knows it, as with the boot's id. */
export type Specifiers = Record<string, string | undefined>;

/** The files that `systemSpecifiers` reads. */
export const SPECIFIER_SOURCES: readonly string[] = ['/etc/os-release', '/usr/lib/os-release', '/etc/hostname'];

const FROM_OS_RELEASE = {
  A: 'IMAGE_VERSION',
  B: 'BUILD_ID',
  M: 'IMAGE_ID',
  o: 'ID',
  w: 'VERSION_ID',
  W: 'VARIANT_ID',
};

/** systemd's names, by Debian's. */
const ARCHITECTURES: Record<string, string> = {
  amd64: 'x86-64',
  armel: 'arm',
  armhf: 'arm',
  i386: 'x86',
  loong64: 'loongarch64',
  mips64el: 'mips64-le',
  ppc64el: 'ppc64-le',
};

/** The user that the system's own manager and tools run as. */
export const ROOT_SPECIFIERS: Specifiers = { u: 'root', U: '0', g: 'root', G: '0' };
export const TEMPORARY_SPECIFIERS: Specifiers = { T: '/tmp', V: '/var/tmp' };

/** Those that every format has. `arch` is Debian's name for the architecture. */
export function systemSpecifiers(files: ConfigFiles, arch: string): Specifiers {
  const release = splitLines(files.read('/etc/os-release') ?? files.read('/usr/lib/os-release') ?? '');
  const fromRelease = Object.entries(FROM_OS_RELEASE).map(([letter, key]) => {
    const value = release.findLast((line) => line.startsWith(`${key}=`))?.slice(key.length + 1) ?? '';
    return [letter, ignoring(['invalid'], () => splitWords(value, 'literal').words.join(' ')) ?? value];
  });
  const hostname = /^[^#\s]\S*/m.exec(files.read('/etc/hostname') ?? '')?.[0];
  const shortName = hostname?.split('.')[0];
  return {
    ...Object.fromEntries(fromRelease),
    a: ARCHITECTURES[arch] ?? arch,
    H: hostname,
    l: shortName,
    q: shortName,
    b: undefined,
    m: undefined,
    v: undefined,
  };
}

/** Whether the text has a specifier that only the running machine can expand. */
export function needsRunningMachine(text: string, specifiers: Specifiers): boolean {
  const letters = Array.from(text.matchAll(/%(.)/g), ([, letter = '']) => letter);
  return letters.some((letter) => letter in specifiers && specifiers[letter] === undefined);
}

export function expandSpecifiers(text: string, specifiers: Specifiers): string {
  return text.replace(/%([%A-Za-z\d])/g, (specifier, letter: string) => {
    const value = letter === '%' ? '%' : specifiers[letter];
    if (value !== undefined) return value;
    throw invalid(
      `${specifier} is ${letter in specifiers ? 'known only to a running machine' : 'not a specifier here'}`,
    );
  });
}
