/** Gives each command a wrapper in bin/: a pinned static program, with its settings appended. */

import { posix } from 'node:path';
import { COMMAND_FOLDERS, requireSystemPath, toSystemPath, tripletOf } from '../store/layout';
import type { Closure } from './closure';
import type { PackageTree } from './tree';
import pinned from './wrapper/pinned.json';

const PROGRAMS: Record<string, string> = pinned.programs;
/** p_filesz and p_memsz of the first program header. */
const SEGMENT_SIZES = [96, 104];

/** Goes into tags. */
export function wrapperVersion(arch: string): string {
  return PROGRAMS[arch] ?? 'none';
}

/** Undefined for an architecture that has no wrapper. wrapper.c explains the settings. */
export function makeWrapper(arch: string, settings: string[]): Buffer | undefined {
  const program = PROGRAMS[arch];
  if (!program) return undefined;
  const file = Buffer.concat([Buffer.from(program, 'base64'), Buffer.from(`${settings.join('\0')}\0\0`, 'latin1')]);
  for (const at of SEGMENT_SIZES) file.writeUInt32LE(file.length, at);
  return file;
}

function firstMatch(closure: Closure, pattern: RegExp): string | undefined {
  const matches = closure.members.flatMap((member) =>
    [...member.entries.keys()].flatMap((path) => pattern.exec(path)?.[1] ?? []),
  );
  return matches.sort()[0];
}

/** Variables for programs that look only in compiled-in folders otherwise. Python, gcc and Java need none. */
function searchPaths(closure: Closure, arch: string, usesIconv: boolean): string[] {
  const triplet = tripletOf(arch);
  const perl = firstMatch(closure, /^out\/bin\/perl(5\.\d+)\.\d+$/);
  const ruby = firstMatch(closure, /^out\/lib\/ruby\/(\d[\d.]+)$/);
  const variables = {
    PATH: [...['local/bin', 'local/sbin'].filter((folder) => closure.at(`out/${folder}`)), 'bin', 'sbin'],
    PERL5LIB: perl && [
      `lib/${triplet}/perl5/${perl}`,
      'share/perl5',
      `lib/${triplet}/perl-base`,
      `lib/${triplet}/perl/${perl}`,
      `share/perl/${perl}`,
    ],
    RUBYLIB: ruby && [
      'lib/ruby/vendor_ruby',
      `lib/${triplet}/ruby/vendor_ruby/${ruby}`,
      `lib/ruby/${ruby}`,
      `lib/${triplet}/ruby/${ruby}`,
    ],
    GCONV_PATH: usesIconv && [`lib/${triplet}/gconv`],
  };
  return Object.entries(variables).flatMap(([name, folders]) =>
    folders ? `E${name}=${folders.map((folder) => `@/usr/${folder}`).join(':')}` : [],
  );
}

/** The image path of each of the package's commands, by name. */
export function commandsOf(closure: Closure): Map<string, string> {
  const commands = new Map<string, string>();
  const paths = [...closure.self.entries.keys()].sort();
  for (const folder of COMMAND_FOLDERS.toReversed()) {
    for (const path of paths.filter((each) => posix.dirname(each) === `out/${folder}`)) {
      const shape = closure.self.entries.get(path);
      const runs = shape?.kind === 'file' ? shape.executable : closure.isProgram(requireSystemPath(path));
      if (runs) commands.set(posix.basename(path), path);
    }
  }
  return commands;
}

export function addWrappers(
  tree: PackageTree,
  closure: Closure,
  commands: Map<string, string>,
  arch: string,
  usesIconv: boolean,
): void {
  const { fullName } = closure.self;
  // A program that runs from a joined folder shows gc no path into its package, so the environment names it.
  const variables =
    commands.size > 0 ? [`EROPKG_PACKAGES=/ro/${fullName}`, ...searchPaths(closure, arch, usesIconv)] : [];
  for (const [name, path] of commands) {
    const wrapper = makeWrapper(arch, [
      `X/ro/${fullName}/${path}`,
      `C${toSystemPath(path)}`,
      `S/ro/${fullName}/.system`,
      ...variables,
    ]);
    if (wrapper) tree.write(`bin/${name}`, wrapper, true);
    else tree.set(`bin/${name}`, { kind: 'symlink', target: `../${path}` });
  }
}
