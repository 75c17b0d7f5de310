/** Tells programs from other files, and finds those of a tree that are its commands. */
import { posix } from 'node:path';
import { readElf } from '../../base/elf/read';
import { ignoring, RopkgError } from '../../base/errors';
import { parseJson } from '../../base/formats';
import { readSource, type Source } from '../../base/fs/pieces';
import { didYouMean } from '../../base/text/suggest';
import { fromBytes, toBytes } from '../../base/text/text';
import * as z from '../../base/zod';
import { readShebang } from '../../hermetic/shebangs';
import type { FileEntry } from '../../hermetic/tree';
import { withoutPlatform } from './identity';

/** A tree's files and links by path from its top. A link stands for the file that it leads to. */
export type Listing = ReadonlyMap<string, FileEntry>;

type Program = { kind: 'native' | 'script' } | { kind: 'foreign'; platform: string };

const COMMAND_FOLDER = /^(usr\/(local\/)?)?(s?bin|games)$/;
const NOT_A_PROGRAM = /\.(so(\.[\d.]+)?|node|o|ko|dll|dylib|debug)$/;
const INSTALLER = /^((un)?install|setup|configure)([-_.]|$)/i;
const OTHER_SYSTEMS: [RegExp, string][] = [
  [/^(c[ef]faedfe|cafebabe0000000)/, 'macOS'],
  [/^4d5a(90|78|50)/, 'Windows'],
];
const MAX_PACKAGE_JSON = 2 ** 20;

const packageJsonSchema = z.object({
  name: z.optional(z.string()),
  version: z.optional(z.string()),
  bin: z.optional(z.union([z.string(), z.record(z.string(), z.string())])),
});

export function readPackageJson(listing: Listing): z.infer<typeof packageJsonSchema> {
  const entry = listing.get('package.json');
  const text = entry && new TextDecoder().decode(readSource(entry.source, MAX_PACKAGE_JSON));
  return (text && ignoring(['invalid'], () => parseJson('package.json', packageJsonSchema, text))) || {};
}

export function programIn(path: string, source: Source, arch: string): Program | undefined {
  if (readShebang(source)) return { kind: 'script' };
  if (NOT_A_PROGRAM.test(path)) return undefined;
  const elf = readElf(source);
  if (!elf) {
    const head = readSource(source, 8).toString('hex');
    const platform = OTHER_SYSTEMS.find(([magic]) => magic.test(head))?.[1];
    return platform ? { kind: 'foreign', platform } : undefined;
  }
  const isLibrary = elf.interpreter === undefined && elf.needed.length > 0;
  if (isLibrary) return undefined;
  if (elf.arches.includes(arch)) return { kind: 'native' };
  return { kind: 'foreign', platform: elf.arches.at(-1) ?? 'another system' };
}

export class ForeignProgramError extends RopkgError {
  /** From the top of the tree. */
  readonly path: string;

  constructor(path: string, platform: string, arch: string) {
    super('invalid', `its program ${fromBytes(path)} is for ${platform}, not for Linux on ${arch}`, {
      hint: `take the makers' file for Linux on ${arch}.`,
    });
    this.path = path;
  }
}

/** Those that an npm package declares. */
function declaredCommands(listing: Listing): [string, string][] {
  const { name = '', bin = {} } = readPackageJson(listing);
  return Object.entries(typeof bin === 'string' ? { [name]: bin } : bin)
    .map(([command, path]): [string, string] => [toBytes(posix.basename(command)), toBytes(posix.normalize(path))])
    .filter(([command, path]) => !/^\.{0,2}$/.test(command) && listing.has(path));
}

/** The programs in bin/ and its like. Without any, those nearest to the top. */
function likelyPrograms(listing: Listing, arch: string): string[] {
  const paths = [...listing.keys()].sort();
  // A zip file may have no modes, and a tree from such a file has none either.
  const hasModes = [...listing.values()].some(({ executable }) => executable);
  const isProgram = (path: string): boolean => {
    const entry = listing.get(path);
    const program = entry && programIn(path, entry.source, arch);
    return program !== undefined && (program.kind !== 'script' || entry?.executable === true || !hasModes);
  };
  const inFolders = paths.filter((path) => COMMAND_FOLDER.test(posix.dirname(path)) && isProgram(path));
  if (inFolders.length > 0) return inFolders;
  const others = paths.filter((path) => !INSTALLER.test(posix.basename(path)) && isProgram(path));
  const depthOf = (path: string): number => path.split('/').length;
  const least = others.reduce((depth, path) => Math.min(depth, depthOf(path)), Infinity);
  return others.filter((path) => depthOf(path) === least);
}

function defaultCommands(listing: Listing, arch: string): [string, string][] {
  const declared = declaredCommands(listing);
  if (declared.length > 0) return declared;
  const paths = likelyPrograms(listing, arch);
  // In bin/, a name such as x86_64-linux-gnu-gcc is meant as it is.
  const nameOf = (path: string): string =>
    (!COMMAND_FOLDER.test(posix.dirname(path)) && withoutPlatform(posix.basename(path))) || posix.basename(path);
  return paths.map((path) => [nameOf(path), path]);
}

function namedCommands(listing: Listing, words: string[], arch: string): [string, string][] {
  const defaults = defaultCommands(listing, arch);
  const byName = new Map(defaults);
  return words.map(toBytes).map((word) => {
    const path = byName.get(word) ?? [word, `bin/${word}`].map(posix.normalize).find((each) => listing.has(each));
    if (path !== undefined) return [posix.basename(word), path];
    throw new RopkgError('not-found', `it has no program ${fromBytes(word)}`, {
      hint: didYouMean(fromBytes(word), [...byName.keys()].map(fromBytes)) ?? 'give its path from the top of the tree.',
    });
  });
}

/** Scripts alone do not make a tree fit this machine, if all that they could start is for another. */
function checkPlatform(listing: Listing, arch: string): void {
  let foreign: RopkgError | undefined;
  for (const [path, { source, executable }] of listing) {
    const elf = readElf(source);
    if (elf?.arches.includes(arch)) return;
    const program = elf && executable ? programIn(path, source, arch) : undefined;
    if (program?.kind === 'foreign') foreign ??= new ForeignProgramError(path, program.platform, arch);
  }
  if (foreign) throw foreign;
}

/** Paths in the tree, by the name of the command. `wanted` has names or paths, and may be empty. */
export function findCommands(listing: Listing, wanted: string[] | undefined, arch: string): Map<string, string> {
  const commands = new Map<string, string>();
  let foreign: RopkgError | undefined;
  for (const [name, path] of wanted ? namedCommands(listing, wanted, arch) : defaultCommands(listing, arch)) {
    const program = programIn(path, listing.get(path)?.source ?? [], arch);
    if (program?.kind === 'foreign') foreign ??= new ForeignProgramError(path, program.platform, arch);
    else if (program && !commands.has(name)) commands.set(name, path);
    else if (!program && wanted) throw new RopkgError('invalid', `its file ${fromBytes(path)} is no program`);
  }
  if (foreign && (wanted || commands.size === 0)) throw foreign;
  checkPlatform(listing, arch);
  if (commands.size > 0 || wanted) return commands;
  throw new RopkgError('invalid', 'it holds no program', {
    hint: 'a program is an ELF file, or a script that starts with #!. For source code, use `ropkg scaffold`.',
  });
}
