/** Looks inside a package for what its control file does not say: what it uses of the Essential set, and of setup tools. */

import { posix } from 'node:path';
import type { Elf } from '../../base/elf/read';
import { readElfTexts } from '../../base/elf/text';
import type { Source } from '../../base/fs/pieces';
import { sortedUnique } from '../../base/text/text';
import { parseShebang } from '../../hermetic/shebangs';
import type { FileEntry, PackageTree } from '../../hermetic/tree';
import { COMMAND_FOLDERS, toImagePath } from '../../store/layout';
import { parseUnit } from '../../systemd/units/syntax';
import { parseFields } from '../deb/control';
import type { Unpacked } from '../deb/unpack';
import { commandsInElf, commandsInScript, commandsInShell, commandsInUnit } from './command-uses';
import { findSpareTools, SETUP_SIGNS } from './setup-tools';

/** Raise this with any change to what `findImplicitDeps` returns, so that cached scans are not used. */
export const SCAN_VERSION = 16;

/** What is kept of a .deb after one look inside, so that a later import can name it without unpacking it. */
export interface ImplicitDeps {
  /** The command names, absolute paths of data and optional libraries that it uses and does not have. */
  requires: string[];
  /** Those that it has itself. */
  provides: string[];
  /** The packages that it needs at most for its maintainer scripts. */
  spareTools: string[];
}

/** Data and programs that libraries reach by a fixed path. */
const FIXED_PATHS = ['/lib/terminfo', '/sbin/ldconfig'];
/** Stands for the C library's loader. Debian declares no dependency for a program that needs it and no library. */
export const LOADER = '/lib/ld-linux.so';
/** Files that only people, or tools that bring their own needs, would run. */
const NOT_RUN =
  /^(etc\/|out\/share\/(doc|bug|lintian|apport|bash-completion|initramfs-tools|zsh)\/|out\/lib\/dpkg\/methods\/)/;
const UNIT = /^out\/lib\/(systemd\/(system|user)\/.*\.(service|socket)|udev\/rules\.d\/.*\.rules)$/;
const MODULE = /\.(sh|bash|py|pm|pl|rb|tcl|mk)$/;
const LIBRARY = /\.so(\.[^/]*)?$/;
const STANDARD_LIBRARY = /^out\/lib\/[^/]+-linux-[^/]+\/(lib[^/]+\.so\.[^/]+)$/;
const SHELLS = new Set(['sh', 'dash', 'bash']);

/** One pass for all of them takes a third of the time of one search for each. */
const SIGNS = new RegExp([...FIXED_PATHS, ...SETUP_SIGNS].join('|'), 'g');

function signsIn(text: string): string[] {
  return [...new Set(text.match(SIGNS))];
}

interface Uses {
  interpreter?: string | undefined;
  commands: string[];
  /** Of setup tools, and fixed paths. */
  signs: string[];
  /** The sonames that it may load while it runs. */
  opened?: string[];
  /** It is loaded by other code, and may never be. */
  isModule: boolean;
}

function usesOfElf(elf: Elf, source: Source, isLibrary: boolean): Uses {
  const commands = elf.needed.length === 0 && elf.interpreter?.includes('/ld-linux') ? [LOADER] : [];
  const signs: string[] = [];
  for (const text of readElfTexts(source)) {
    signs.push(...signsIn(text));
    // The C library is what starts a shell for others. Counting it would put one into every closure.
    if (!elf.soname?.startsWith('libc.so')) commands.push(...new Set(commandsInElf(elf, text, isLibrary)));
  }
  return { commands, signs, opened: elf.opened, isModule: false };
}

function usesOf(tree: PackageTree, path: string, entry: FileEntry): Uses | undefined {
  const isLibrary = LIBRARY.test(path);
  const isUnit = UNIT.test(path);
  if (!entry.executable && !isLibrary && !isUnit && !MODULE.test(path)) return undefined;
  const elf = tree.elfOf(entry.source);
  if (elf) return usesOfElf(elf, entry.source, isLibrary);
  const bytes = tree.read(entry);
  if (isUnit) return { commands: commandsInUnit(bytes.toString('latin1')), signs: [], isModule: false };
  const shebang = entry.executable ? parseShebang(bytes) : undefined;
  if (!shebang && !MODULE.test(path)) return undefined;
  const interpreter = shebang && posix.basename(shebang.interpreter);
  const isShell = interpreter ? SHELLS.has(interpreter) : /\.((ba)?sh|mk)$/.test(path);
  const text = bytes.toString('latin1');
  return {
    interpreter,
    commands: (isShell ? commandsInShell : commandsInScript)(text),
    signs: signsIn(text).filter((sign) => path.endsWith('.py') || !FIXED_PATHS.includes(sign)),
    isModule: !isShell && MODULE.test(path) && !isCommand(path),
  };
}

function isCommand(path: string): boolean {
  return COMMAND_FOLDERS.some((folder) => posix.dirname(path) === `out/${folder}`);
}

/** systemd runs the init script of a package that has no unit, or whose unit calls it. */
function runsInitScript(tree: PackageTree): boolean {
  const units = [...tree.files()].filter(([path]) => UNIT.test(path) && path.endsWith('.service'));
  const settings = units.flatMap(([, entry]) => parseUnit(tree.read(entry).toString('latin1')));
  return (
    units.length === 0 || settings.some(({ key, value }) => key.startsWith('Exec') && value.includes('/etc/init.d/'))
  );
}

export function findImplicitDeps({ tree, control }: Unpacked): ImplicitDeps {
  const postinst = control.get('postinst') ?? '';
  const alternatives = Array.from(postinst.matchAll(/--install[\s\\]+\/(?:usr\/)?s?bin\/(\S+)/g), (match) => match[1]);
  const commands = [...tree.entries.keys()].filter(isCommand).map((path) => posix.basename(path));
  const provides = new Set([
    ...commands,
    ...(alternatives as string[]),
    ...[...tree.entries.keys()].flatMap((path) => STANDARD_LIBRARY.exec(path)?.[1] ?? []),
    ...FIXED_PATHS.filter((fixed) => tree.entries.has(toImagePath(fixed))),
  ]);
  const fields = parseFields(control.get('control') ?? '');
  const isEssential = fields.get('essential') === 'yes';
  const isLibrary = commands.length === 0 || fields.get('section') === 'libs';
  const hasInitScript = tree.entries.has('etc/init.d') && runsInitScript(tree);
  const required = new Set<string>();
  const used = new Set<string>();
  for (const [path, entry] of tree.entries) {
    if (entry.kind === 'symlink' && isCommand(path) && isCommand(toImagePath(entry.target)))
      for (const set of [required, used]) set.add(posix.basename(entry.target));
    const isRun = path.startsWith('etc/init.d/') ? hasInitScript : !NOT_RUN.test(path);
    const uses = entry.kind === 'file' && isRun ? usesOf(tree, path, entry) : undefined;
    if (!uses) continue;
    for (const each of [...uses.commands, ...uses.signs]) if (!provides.has(each)) used.add(each);
    for (const sign of uses.signs) if (FIXED_PATHS.includes(sign)) required.add(sign);
    for (const soname of uses.opened ?? []) required.add(soname);
    // In a package with no command, a script among the data is there for its maintainer scripts.
    if (commands.length === 0 && path.startsWith('out/share/')) continue;
    // An Essential package is brought in for everyday commands. Its tools for maintaining Debian would bring all the rest.
    if (isEssential && !path.startsWith('out/bin/')) continue;
    if (uses.interpreter) required.add(uses.interpreter);
    if (!isLibrary || !uses.isModule) for (const command of uses.commands) required.add(command);
  }
  const scripts = ['preinst', 'postinst', 'prerm', 'postrm', 'config'].map((name) => control.get(name) ?? '');
  const requires = sortedUnique(required).filter((each) => !provides.has(each));
  return {
    requires,
    provides: sortedUnique(provides),
    spareTools: findSpareTools(isEssential ? new Set(requires) : used, scripts.join('\n')),
  };
}
