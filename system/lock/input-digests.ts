/** Today's digests of the .deb files, recipes and prebuilt programs that a file names. Their stamps only spare the hashing. */
import { existsSync, lstatSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { CANNOT_WRITE, ignoring } from '../../base/errors';
import { makeFolder, readIfPresent, UNREACHABLE, writeAtomically } from '../../base/fs/files';
import { sha256, sha256OfFile } from '../../base/hash';
import { lazy } from '../../base/lazy';
import { sourceFiles } from '../../builder/recipe/source-files';
import { pathOf, type Source } from '../../store/generations';
import type { Root } from '../../store/root';
import { type Requirement, readConfig } from '../config/config';

const loadInputs = lazy<typeof import('../../builder/recipe/inputs')>(() => require('../../builder/recipe/inputs'));

const loadPrebuilt = lazy<typeof import('../../builder/prebuilt/input')>(() => require('../../builder/prebuilt/input'));

/** A second edit within one tick of a file system's clock leaves the stamp as it was. */
const SETTLING_MS = 2000;

/** The file or folder that a package is made from, if it has one and that is there. */
export function localPathOf(source: Source | undefined): string | undefined {
  const path = pathOf(source);
  return path !== undefined && existsSync(path) ? path : undefined;
}

/** The path, and if it is a folder, all below it that counts for its digest. */
function pathsIn(path: string): string[] {
  const list = (): string[] => [...sourceFiles(path, () => true)].map((file) => file.path);
  return ignoring(UNREACHABLE, list) ?? [path];
}

function inputPathsOf({ source }: Requirement): string[] {
  const path = pathOf(source);
  if (source?.kind === 'prebuilt' && path) return pathsIn(path);
  if (source?.kind !== 'recipe' || !localPathOf(source)) return path === undefined ? [] : [path];
  const { findInputs, pathsOf } = loadInputs();
  // What is wrong with a recipe is said later, once its owner has been checked.
  return ignoring(['not-found', 'invalid'], () => pathsOf(findInputs(source.path))) ?? [source.path];
}

/** The files and folders that the digests of a project's packages depend on. */
export function inputPathsOfFile(path: string): string[] {
  return readConfig(path).requirements.flatMap(inputPathsOf);
}

async function remembered(root: Root, paths: string[], hash: () => Promise<string>): Promise<string> {
  const stats = paths.map((path) => statSync(path, { throwIfNoEntry: false }) ?? lstatSync(path));
  const stamp = sha256(JSON.stringify([paths, stats.map(({ ino, size, ctimeMs }) => [ino, size, ctimeMs])]));
  const folder = join(root.cache, 'input-digests');
  const file = join(folder, sha256(paths[0] ?? ''));
  const [known, digest] = ignoring(['EACCES'], () => readIfPresent(file))?.split(' ') ?? [];
  if (known === stamp && digest?.length === 64) return digest;
  const isSettled = stats.every(({ ctimeMs }) => Date.now() - ctimeMs > SETTLING_MS);
  const found = await hash();
  // A mere check makes no root.
  if (isSettled && existsSync(root.cache))
    ignoring(CANNOT_WRITE, () => {
      makeFolder(folder);
      writeAtomically(file, `${stamp} ${found}`);
    });
  return found;
}

export function digestOfDeb(root: Root, path: string): Promise<string> {
  return remembered(root, [path], () => sha256OfFile(path));
}

export function digestOfPrebuilt(root: Root, path: string): Promise<string> {
  return remembered(root, pathsIn(path), () => loadPrebuilt().digestOfPath(path));
}

export function digestOfRecipe(root: Root, folder: string): Promise<string> {
  const { findInputs, pathsOf, digestOfInputs } = loadInputs();
  const inputs = findInputs(folder);
  return remembered(root, [folder, ...pathsOf(inputs)], () => digestOfInputs(inputs));
}
