/**
 * Writes profiles. A profile has two slots: the one that is not in use is brought up to date and then switched to. So a
 * change costs only the shims that differ, and going back costs one rename, also on a full disk.
 */
import { existsSync, lstatSync, readdirSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { CANNOT_WRITE, ignoring } from '../../base/errors';
import { makeFolder, readIfPresent, removeFile, removeTree, setLink } from '../../base/fs/files';
import { creating } from '../../base/fs/umask';
import { quickHash } from '../../base/hash';
import { lastingFront } from '../../base/home';
import { lazy } from '../../base/lazy';
import { KEPT_SHIMS } from '../../fuse/view-path';
import { COMMAND_RULES, commandsAskedWith, storeOf } from '../../store/commands';
import { currentNumber, generationFile, type Selection, tryReadGeneration } from '../../store/generations';
import { isForCompiling, presentHostTools } from '../../store/host-tools';
import { HOST_ARCH } from '../../store/names';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { languageSettings } from './language-settings';
import { writeLanguages } from './languages';
import { folderIdentity, followRopkg, formerFile, recordFolder, takeOverFolders } from './moves';
import {
  BIN_TARGET,
  type Commands,
  canonicalProject,
  EXPORTS_MARK,
  exportsFolder,
  hasProfiles,
  keptFolder,
  linkTarget,
  PROJECT_MARK,
  profilePath,
  ROOT_MARK,
  SYSROOT,
  shimFolder,
  sysrootFolder,
  withProfileLock,
  writeMarks,
} from './places';

const loadShare = lazy<typeof import('./share')>(() => require('./share'));

/** In a profile. It spares the next change from reading every manifest. */
export const COMMANDS_FILE: string = `commands-${COMMAND_RULES}.json`;
/** A symlink that is made last, and whose target stands for all that the slot was made from. */
export const STAMP = 'stamp';

/** A venv's Python looks for these beside the `bin` that it was made from, and would else take the host's. */
const PREFIX_FOLDERS = ['lib', 'include'];

/** What a profile is made from. */
interface Source {
  /** Changes whenever the requests do. */
  identity: string;
  requests(): Selection['requests'] | undefined;
}

function generationSource(root: Root): Source {
  const number = currentNumber(root);
  // A number is used again after gc has deleted the newest generations.
  const written = statSync(generationFile(root, number), { throwIfNoEntry: false })?.mtimeMs;
  return { identity: `${number} ${written}`, requests: () => tryReadGeneration(root, number)?.requests };
}

function stampOf(root: Root, { identity }: Source): string {
  const exported = readIfPresent(join(exportsFolder(root), EXPORTS_MARK));
  // Another release of ropkg may have other rules and settings.
  const rules = JSON.stringify([COMMAND_RULES, languageSettings('', '')]);
  return quickHash(`${root.path}\0${lastingFront()}\0${exported}\0${rules}\0${identity}`).toString(36);
}

export function readCommands(profile: string): Commands {
  try {
    return JSON.parse(readIfPresent(join(profile, COMMANDS_FILE)) ?? '{}');
  } catch (error) {
    // A full disk or a power loss has cut the file short.
    if (error instanceof SyntaxError) return {};
    throw error;
  }
}

/** A package whose manifest or image cannot be read is left out. */
export function findCommands(root: Root, asked: string[], known: Commands): Commands {
  const commands: Commands = {};
  const store = storeOf(root);
  const read = (fullName: string): string[] | undefined => {
    const manifest = findWholeManifest(root, fullName);
    if (manifest?.arch !== HOST_ARCH) return manifest && [];
    const { names, isWhole } = commandsAskedWith(manifest, store);
    return isWhole ? names.filter((name) => name !== 'ropkg') : undefined;
  };
  for (const fullName of asked) {
    const names = known[fullName] ?? read(fullName);
    if (names) commands[fullName] = names;
  }
  return commands;
}

function writeShims(bin: string, names: string[]): void {
  const front = lastingFront();
  const missing = new Set(names);
  const present = readdirSync(makeFolder(bin)).filter((name) => ![ROOT_MARK, PROJECT_MARK, KEPT_SHIMS].includes(name));
  // All of a folder's shims lead to one place, so one of them tells whether ropkg has moved.
  const [sample] = present;
  const hasMoved = sample !== undefined && linkTarget(join(bin, sample)) !== front;
  for (const name of present) if (hasMoved || !missing.delete(name)) removeTree(join(bin, name));
  for (const name of missing) symlinkSync(front, `${bin}/${name}`);
}

function hostToolsFor(root: Root, commands: Commands): string[] {
  const compiles = Object.entries(commands).some(([fullName, names]) => {
    const manifest = findWholeManifest(root, fullName);
    return manifest !== undefined && isForCompiling(manifest, names);
  });
  return compiles ? presentHostTools() : [];
}

/** Inside a view, the real commands are mounted over the `bin` of the slot that was in use when it was made. */
function spareSlot(profile: string): string {
  const inUse = linkTarget(profile);
  const { dev } = lstatSync(makeFolder(dirname(profile)));
  for (let index = 0; ; index++) {
    const slot = `${profile}.${index}`;
    if (basename(slot) === inUse) continue;
    if ((lstatSync(join(slot, 'bin'), { throwIfNoEntry: false })?.dev ?? dev) === dev) return slot;
  }
}

function fillSlot(root: Root, slot: string, asked: string[], stamp: string, projectFile: string | undefined): void {
  const profile = profilePath(root, projectFile);
  const commands = findCommands(root, asked, readCommands(profile));
  removeFile(join(slot, STAMP));
  const hostTools = projectFile === undefined ? [] : hostToolsFor(root, commands);
  writeShims(join(slot, 'bin'), [...Object.values(commands).flat(), ...hostTools]);
  writeMarks(join(slot, 'bin'), root, projectFile);
  if (projectFile !== undefined) setLink(join(slot, SYSROOT), `../${basename(sysrootFolder(profile))}`);
  for (const name of PREFIX_FOLDERS) setLink(join(slot, name), `/ro/.system/usr/${name}`);
  // The shims matter most, so they are switched to even if there is no room for the rest.
  const isWhole = ignoring(CANNOT_WRITE, () => {
    creating(slot, () => writeFileSync(join(slot, COMMANDS_FILE), JSON.stringify(commands)));
    writeLanguages(root, slot, commands, projectFile);
    if (!existsSync(join(exportsFolder(root), EXPORTS_MARK))) return true;
    return loadShare().writeShare(root, { slot, profile, commands });
  });
  if (isWhole && asked.every((fullName) => commands[fullName])) symlinkSync(stamp, join(slot, STAMP));
}

function update(root: Root, findSource: () => Source, projectFile?: string): void {
  const profile = profilePath(root, projectFile);
  const holds = (folder: string, stamp: string): boolean => linkTarget(join(folder, STAMP)) === stamp;
  if (holds(profile, stampOf(root, findSource()))) return;
  withProfileLock(root, () => {
    const source = findSource();
    const stamp = stampOf(root, source);
    if (holds(profile, stamp)) return;
    const former = projectFile && formerFile(root, projectFile);
    if (former) takeOverFolders(root, former, projectFile);
    const slot = spareSlot(profile);
    // The spare slot may be from before the first interpreter or compiler.
    const lacksKept = existsSync(keptFolder(profile)) && !existsSync(join(slot, 'bin', KEPT_SHIMS));
    if (former || lacksKept || !holds(slot, stamp)) {
      const asked = source.requests()?.map((request) => request.fullName);
      if (!asked) return;
      fillSlot(root, slot, asked, stamp, projectFile);
    }
    setLink(profile, basename(slot));
    if (projectFile !== undefined) recordFolder(root, projectFile, former);
    ignoring(CANNOT_WRITE, () => followRopkg(root));
  });
}

/** Brings the root's profile in line with the current generation. Unlike `writeProfile`, it throws if it cannot write. */
export function followGeneration(root: Root): void {
  if (!hasProfiles(root)) return;
  update(root, () => generationSource(root));
  const bin = join(root.path, 'bin');
  if (linkTarget(bin) === undefined && shimFolder(root) === bin)
    ignoring(['EEXIST'], () => symlinkSync(BIN_TARGET, bin));
  if (linkTarget(bin) !== BIN_TARGET) return;
  for (const name of PREFIX_FOLDERS)
    if (!lstatSync(join(root.path, name), { throwIfNoEntry: false }))
      ignoring(['EEXIST'], () => symlinkSync(join(dirname(BIN_TARGET), name), join(root.path, name)));
}

/**
 * Costs a few system calls if nothing has changed, and leaves a root alone that cannot be written. The root's own
 * profile is made from the generation that is current under the lock, since `selection` may have been overtaken.
 */
export function writeProfile(root: Root, { requests }: Pick<Selection, 'requests'>, projectFile?: string): void {
  ignoring(CANNOT_WRITE, () => {
    if (projectFile === undefined) return followGeneration(root);
    const names = requests.map((request) => request.fullName).sort();
    const place = [canonicalProject(projectFile), folderIdentity(projectFile)];
    const identity = [...place, ...names, ...presentHostTools()].join('\0');
    update(root, () => ({ identity, requests: () => requests }), projectFile);
  });
}
