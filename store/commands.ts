/**
 * The commands that a person gets by asking for a package. A mere dependency's stay out, so that none hides the host's.
 * docs/shell.md gives the rules.
 */
import { posix } from 'node:path';
import { ignoring } from '../base/errors';
import { lazy } from '../base/lazy';
import { fromBytes } from '../base/text/text';
import { ESSENTIAL_COMMANDS } from './essential-commands';
import { requireSystemPath } from './layout';
import { type Manifest, newestFirst } from './manifest';
import { findWholeManifest } from './packages';
import type { Root } from './root';
import type { Contents } from './toolsets';

const loadToolsets = lazy<typeof import('./toolsets')>(() => require('./toolsets'));

/** Raise this when the rules change, so that profiles are written again. */
export const COMMAND_RULES = 2;

/** A manifest or an image comes from a repository, and these become file names. */
const FILE_NAME = /^[^./\0][^/\0]{0,254}$/;
const SET_ID = 0o6000;
/** An installer writes scripts for its interpreter, so neither is of use with the host's other half. */
const PAIRS = [
  ['python3', 'pip3'],
  ['ruby', 'gem'],
  ['node', 'npm'],
];

/** The system path of each command that lies outside the usual bin folders, or else undefined, by the command's name. */
export type AskedCommands = Map<string, string | undefined>;

export interface PackageSource {
  manifest(fullName: string): Manifest | undefined;
  imageFile(fullName: string): string;
}

/** Closures overlap, so it reads each manifest once. Make a new one after the store has changed. */
export function storeOf(root: Root): PackageSource {
  const known = new Map<string, Manifest | undefined>();
  const manifest = (fullName: string): Manifest | undefined => {
    if (!known.has(fullName)) known.set(fullName, findWholeManifest(root, fullName));
    return known.get(fullName);
  };
  return { manifest, imageFile: (fullName) => root.image(fullName) };
}

/** For manifests that have been read already. */
export function sourceOf(manifests: Manifest[], imageFile: PackageSource['imageFile']): PackageSource {
  const byName = new Map(manifests.map((each) => [each.fullName, each]));
  return { manifest: (fullName) => byName.get(fullName), imageFile };
}

let essentialCommands: Set<string> | undefined;

/** Every Debian system has it, and the host's scripts rely on their own. */
function isEssential(command: string): boolean {
  essentialCommands ??= new Set([...ESSENTIAL_COMMANDS.values()].flat());
  return essentialCommands.has(command);
}

/** A package with a command in bin has chosen what it offers, and a library keeps only helpers. Alternatives are no such choice. */
function mayOfferMore({ commands, sonames, rules }: Manifest): boolean {
  const isAlternative = (command: string): boolean =>
    rules?.alternatives?.some(({ paths }) => paths.includes(`out/bin/${command}`)) ?? false;
  return sonames.length === 0 && commands.every(isAlternative);
}

function sourceNameOf({ name, debian }: Manifest): string {
  return debian?.source?.split(' ')[0] ?? name;
}

/** Finds the commands of one package that was asked for. */
class Search {
  readonly found: AskedCommands = new Map();
  /** False if an image was missing or damaged, as a lazy one is. The result must then not be kept. */
  isWhole = true;
  readonly #source: PackageSource;
  readonly #seen = new Set<string>();

  constructor(source: PackageSource) {
    this.#source = source;
  }

  visit(manifest: Manifest, isAsked: boolean): void {
    if (this.#seen.has(manifest.fullName)) return;
    this.#seen.add(manifest.fullName);
    // Such a command needs rights that it cannot have in a view.
    const needsRights = (command: string): boolean =>
      manifest.privileged.some(({ path, mode }) => mode & SET_ID && posix.basename(path) === command);
    for (const command of [...manifest.commands, ...this.#borrowed(manifest)])
      if (isAsked || !(isEssential(command) || needsRights(command))) this.found.set(command, undefined);
    const contents = mayOfferMore(manifest) ? this.#contentsOf(manifest) : undefined;
    if (!contents) return;
    for (const path of this.#toolsOf(manifest, contents)) {
      const command = posix.basename(path);
      if (!this.found.has(command)) this.found.set(command, path);
    }
    if (!contents.isMetapackage) return;
    for (const dependency of this.#manifestsOf(manifest.depends))
      if (!dependency.commands.some(isEssential)) this.visit(dependency, false);
  }

  #manifestsOf(fullNames: string[]): Manifest[] {
    return fullNames.flatMap((fullName) => this.#source.manifest(fullName) ?? []);
  }

  /** The commands that it offers from its closure: python3 has that of python3-minimal, and ruby the `gem` of ruby-rubygems. */
  #borrowed({ name, commands, closure }: Manifest): string[] {
    const partners = PAIRS.filter((pair) => pair.some((command) => commands.includes(command))).flat();
    const lacking = [name, ...partners].filter((command) => !commands.includes(command));
    return lacking.filter((command) => closure.some((each) => this.#source.manifest(each)?.commands.includes(command)));
  }

  #contentsOf({ fullName, name }: Manifest): Contents | undefined {
    const contents = ignoring(['ENOENT', 'EACCES', 'damaged', 'missing-tool'], () =>
      loadToolsets().readContents(this.#source.imageFile(fullName), name),
    );
    if (!contents) this.isWhole = false;
    return contents;
  }

  /** The programs in its own bin folders, with those that its source's other packages put there: a server has its client. */
  #toolsOf(manifest: Manifest, { programs }: Contents): string[] {
    if (programs.length === 0) return [];
    const folders = new Set(programs.map(posix.dirname));
    const relatives = this.#manifestsOf(manifest.closure).filter(
      (each) => each.fullName !== manifest.fullName && sourceNameOf(each) === sourceNameOf(manifest),
    );
    const all = [...programs, ...relatives.flatMap((each) => this.#contentsOf(each)?.programs ?? [])];
    // A folder with another `ls` or `mount` was put aside so that it would not replace the usual ones.
    for (const path of all) if (isEssential(posix.basename(path))) folders.delete(posix.dirname(path));
    return all.filter((path) => folders.has(posix.dirname(path))).map((path) => fromBytes(requireSystemPath(path)));
  }
}

export function commandsAskedWith(asked: Manifest, source: PackageSource): { names: string[]; isWhole: boolean } {
  const search = new Search(source);
  search.visit(asked, true);
  return { names: [...search.found.keys()].filter((name) => FILE_NAME.test(name)), isWhole: search.isWhole };
}

/** Of two commands with one name, that in a usual bin folder wins, and then that of the newer package. */
export function commandsAskedWithAll(asked: Iterable<string>, source: PackageSource): AskedCommands {
  const commands: AskedCommands = new Map();
  const manifests = [...asked].sort().flatMap((fullName) => source.manifest(fullName) ?? []);
  const searches = manifests.map((manifest) => {
    const search = new Search(source);
    search.visit(manifest, true);
    return { manifest, found: search.found };
  });
  const withTools = searches.filter(({ found }) => [...found.values()].some(Boolean));
  for (const { found } of withTools.sort((a, b) => newestFirst(b.manifest, a.manifest)))
    for (const [name, path] of found) commands.set(name, path);
  for (const { found } of searches) for (const [name, path] of found) if (!path) commands.set(name, undefined);
  return new Map([...commands].filter(([name]) => FILE_NAME.test(name)));
}

/** The folders that PATH needs for these commands, besides the usual ones. */
export function toolFolders(commands: AskedCommands): string[] {
  const folders = [...commands.values()].flatMap((path) => (path ? posix.dirname(path) : []));
  return [...new Set(folders)].filter((folder) => !folder.includes(':'));
}
