/** Turns a folder, a program or an archive that others have built into a package. docs/prebuilt.md describes it. */
import { join } from 'node:path';
import { hideLogins } from '../../base/debug';
import { cannot, RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { fromBytes, sortedUnique } from '../../base/text/text';
import type { Imported, ImportResult } from '../../debian/imported';
import { makeHermetic } from '../../hermetic';
import { Closure, storedMember } from '../../hermetic/closure';
import { packTree } from '../../hermetic/pack-image';
import { PackageTree } from '../../hermetic/tree';
import { hermeticVersion } from '../../hermetic/version';
import type { Compression } from '../../squashfs/writer';
import { areWhole } from '../../store/installer';
import { exclusively, oneAtATime } from '../../store/locking';
import { type LockedDeb, type PackageSummary, toLockedDeb, type UpstreamFile } from '../../store/manifest';
import { fullNameOf, HOST_ARCH, type Identity, NAME, parseQuery, tagOf, VERSION } from '../../store/names';
import { wordNote } from '../../store/notes';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { admit } from '../../store/staging';
import { withWorkspace } from '../../store/workspace';
import type { ToolOptions } from '../recipe/tools';
import { findDebianNeeds } from './debian-needs';
import { asLoneProgram } from './files';
import { fileNameOf, guessIdentity } from './identity';
import { digestOfPath, type PrebuiltOrigin, placeOf, readInput } from './input';
import { type Unwrapped, unwrap } from './layout';
import { findCommands, readPackageJson } from './programs';
import { findSuppliers } from './suppliers';
import { type Placed, place, readPrefix, settle } from './tree';
import { PREBUILT_VERSION } from './version';

const loadImport = lazy<typeof import('../../debian/import')>(() => require('../../debian/import'));

const MAX_NAME = 100;
const MAX_VERSION = 80;
const MAX_SUMMARY = 1000;

export interface PrebuiltSpec {
  from: PrebuiltOrigin;
  /** These two are guessed if they are not given. */
  name?: string | undefined;
  version?: string | undefined;
  summary?: string | undefined;
  /** Names, or paths from the top of the tree. By default, the programs in bin/ or at the top. */
  commands?: string[] | undefined;
  /** The folder that the tree was built for. Where its files name that, they get the package's own path. */
  prefix?: string | undefined;
  /** For the manifest; `prebuilt` by default. */
  origin?: string | undefined;
  /** The files that the tree was unpacked from, for the manifest. */
  upstream?: UpstreamFile[] | undefined;
  compression?: Compression | undefined;
  /** What errors call it, in place of its path or URL. */
  label?: string | undefined;
}

export interface PrebuiltOptions extends Omit<ToolOptions, 'toolchain' | 'dryRun'> {
  /** Only work out the names. For another architecture, they are those that its own machines would give. */
  dryRun?: boolean | undefined;
  /** From a lock: an earlier result's `needs`, or the names of all its `tools`. Both give the same image. */
  needs?: string[] | undefined;
}

export interface PrebuiltResult {
  identity: Identity;
  fullName: string;
  /** The SHA-256 of the file or the download, or of a folder's names and contents. */
  digest: string;
  commands: string[];
  /** The Debian packages that have what the tree needs. */
  needs: string[];
  /** The files of those, and of all that they depend on. */
  tools: LockedDeb[];
  /** `pending` is a dry run's word for what it would make. */
  status: 'current' | 'built' | 'pending';
  /** Its manifest. While it is pending, this has no size or digest. */
  own: PackageSummary & { closure: string[]; depends: string[] };
  imported: ImportResult;
}

export interface Inspected {
  name: string;
  version: string;
  digest: string;
  placed: Placed;
}

function checkWord(what: string, word: string, pattern: RegExp, most: number, signs: string): string {
  if (pattern.test(word) && word.length <= most) return word;
  throw new RopkgError('usage', `${JSON.stringify(word.slice(0, 2 * most))} cannot be its ${what}`, {
    hint: `a ${what} has at most ${most} letters, digits and ${signs}, and starts with a letter or a digit.`,
  });
}

/** The file's name counts first, then its top folder's, then what the tree holds. */
function identify(spec: PrebuiltSpec, tree: Unwrapped, commands: string[]): { name: string; version: string } {
  const guesses = [placeOf(spec.from), ...tree.wrappers.map(fromBytes)].map(guessIdentity);
  const isTelling = (name: string | undefined): boolean =>
    name !== undefined && !/^(package|dist|build|out|bin|release|target|download|latest|cli)$/.test(name);
  const names = guesses.map((guess) => guess.name);
  const name = spec.name ?? names.find(isTelling) ?? commands[0] ?? names[0] ?? '';
  const version =
    spec.version ?? guesses.find((guess) => guess.version)?.version ?? readPackageJson(tree.listing).version ?? '0';
  return {
    name: checkWord('name', name, NAME, MAX_NAME, '+ . _ -'),
    version: checkWord('version', version, VERSION, MAX_VERSION, '+ . ~ : _ -'),
  };
}

/** Reads a tree, and finds its commands and what they need. The result lasts as long as `workspace`. */
export async function inspectPrebuilt(
  root: Root,
  spec: PrebuiltSpec,
  workspace: string,
  { report, arch = HOST_ARCH }: Pick<PrebuiltOptions, 'report' | 'arch'>,
): Promise<Inspected> {
  const prefix = readPrefix(spec.prefix);
  if (spec.name !== undefined) checkWord('name', spec.name, NAME, MAX_NAME, '+ . _ -');
  const { files, digest } = await readInput(root, spec.from, workspace, report);
  // A lone program is named as its makers would have it installed: without a version or a platform.
  const loneName = spec.name ?? guessIdentity(placeOf(spec.from)).name ?? fileNameOf(placeOf(spec.from));
  const unwrapped = unwrap(files.isLone ? asLoneProgram(files, loneName) : files, prefix);
  const commands = findCommands(unwrapped.listing, spec.commands, arch);
  const { name, version } = identify(spec, unwrapped, [...commands.keys()].map(fromBytes));
  const placed = place(new PackageTree(join(workspace, 'tree')), unwrapped, commands, { name, arch, prefix });
  return { name, version, digest, placed };
}

async function importNeeds(root: Root, needs: string[], options: PrebuiltOptions): Promise<ImportResult> {
  if (needs.length === 0) return { tops: [], all: [], converted: [] };
  const { report, pins, suite, arch = HOST_ARCH, dryRun, versions } = options;
  const settings = { ...versions, arch, suite, report, pins, dryRun, asIfNative: dryRun };
  return loadImport().importPackages(root, needs.map(parseQuery), settings);
}

/** Those that no other brings along. Unlike the names that were asked for, they follow from the closure alone. */
function directOf(all: Imported[]): string[] {
  const brings = (user: Imported, other: Imported): boolean => user.closure.includes(other.fullName);
  const direct = all.filter((each) => !all.some((other) => brings(other, each) && !brings(each, other)));
  return sortedUnique(direct.map(({ fullName }) => fullName));
}

/** A folder's files are read twice, and a full name must never stand for two images. */
async function checkUnchanged({ from }: PrebuiltSpec, digest: string): Promise<void> {
  if ('path' in from && !from.digest && (await digestOfPath(from.path)) !== digest)
    throw new RopkgError('invalid', 'it changed while it was being read', { hint: 'try again.' });
}

async function makeIn(
  workspace: string,
  root: Root,
  spec: PrebuiltSpec,
  options: PrebuiltOptions,
): Promise<PrebuiltResult> {
  const { report, pins, dryRun } = options;
  const { name, version, digest, placed } = await inspectPrebuilt(root, spec, workspace, options);
  const { arch, prefix, commands } = placed;
  const needs = options.needs ?? (await findDebianNeeds(root, placed.survey, options));
  const imported = await importNeeds(root, needs, options);
  const { all } = imported;
  const others = sortedUnique(all.map((each) => each.fullName));
  const summary = (spec.summary ?? '').trim().slice(0, MAX_SUMMARY);
  const { origin = 'prebuilt', upstream, compression } = spec;
  const inputs = [
    digest,
    [...commands].sort(),
    prefix,
    summary,
    origin,
    upstream,
    others,
    ...(compression ? [compression] : []),
  ];
  const identity = { name, arch, version, revision: 1, tag: tagOf([PREBUILT_VERSION, hermeticVersion(arch), inputs]) };
  const fullName = fullNameOf(identity);
  const depends = directOf(all);
  const closure = sortedUnique([fullName, ...others]);
  const description = { ...identity, fullName, summary, origin, upstream, closure, depends };
  pins.add([fullName]);
  const packUnlessStored = async (): Promise<PrebuiltResult['status']> => {
    if (await areWhole(root, [fullName])) return 'current';
    if (dryRun) return 'pending';
    report({ type: 'note', message: `Packaging ${name} ${version}` });
    const members = [...new Set([...depends, ...others])].map((each) => storedMember(root, each));
    const choices = settle(placed, fullName);
    const whole = new Closure([placed.tree.snapshot(fullName), ...members]);
    findSuppliers(placed.survey, whole, arch);
    const hermetic = makeHermetic(placed.tree, whole, arch, choices);
    const notes = [...placed.notes, ...hermetic.notes];
    const described = { ...description, ...hermetic, privileged: [], notes: notes.map(wordNote) };
    const staged = await packTree(placed.tree, described, compression);
    await checkUnchanged(spec, digest);
    await exclusively(root, () => admit(root, [staged]));
    return 'built';
  };
  const status = await (dryRun ? packUnlessStored() : oneAtATime(root, fullName, packUnlessStored));
  const own = findWholeManifest(root, fullName) ?? { ...description, size: 0, sha256: '' };
  return {
    identity,
    fullName,
    digest,
    commands: sortedUnique(commands.keys()).map(fromBytes),
    needs,
    tools: all.map(({ deb }) => toLockedDeb(deb)),
    status,
    own,
    imported,
  };
}

/** Puts the package and its closure into the store. Its image follows from the tree, `spec` and `tools` alone. */
export async function makePrebuilt(root: Root, spec: PrebuiltSpec, options: PrebuiltOptions): Promise<PrebuiltResult> {
  try {
    return await withWorkspace(root, (workspace) => makeIn(workspace, root, spec, options));
  } catch (error) {
    throw cannot(`package ${spec.label ?? ('url' in spec.from ? hideLogins(spec.from.url) : spec.from.path)}`, error);
  }
}
