import { RopkgError } from '../base/errors';
import { eachName, readIfPresent } from '../base/fs/files';
import { type Manifest, parseManifest } from './manifest';
import { FULL_NAME } from './names';
import type { Root } from './root';
import { damagedError } from './seal';

/** The full names that have a file with this ending in the store, sorted. */
export function listStore(root: Root, ending: '.json' | '.squashfs' = '.json'): string[] {
  const names: string[] = [];
  for (const file of eachName(root.images)) if (file.endsWith(ending)) names.push(file.slice(0, -ending.length));
  return names.filter((name) => FULL_NAME.test(name)).sort();
}

/** A command reads a closure's manifests several times, and to check one costs more than to read it. */
const checked = new Map<string, { text: string; manifest: Manifest }>();
const MAX_CHECKED = 512;

/** For a manifest that has been checked, and is or will be in the store as this text. It must not be changed afterwards. */
export function rememberManifest(manifest: Manifest, text: string): void {
  if (checked.size < MAX_CHECKED) checked.set(manifest.fullName, { text, manifest: Object.freeze(manifest) });
}

/** Undefined if the store lacks the package; a `damaged` error if its manifest cannot be read. */
export function findManifest(root: Root, fullName: string): Manifest | undefined {
  const text = readIfPresent(root.manifest(fullName));
  if (text === undefined) return undefined;
  const known = checked.get(fullName);
  if (known?.text === text) return known.manifest;
  try {
    const manifest = parseManifest(`the manifest of ${fullName}`, text);
    if (manifest.fullName !== fullName) throw new RopkgError('invalid', `its manifest is that of ${manifest.fullName}`);
    rememberManifest(manifest, text);
    return manifest;
  } catch (error) {
    if (!(error instanceof RopkgError) || error.code !== 'invalid') throw error;
    throw damagedError(fullName, error.message.replace(`the manifest of ${fullName}`, 'its manifest'), error);
  }
}

/** For callers that would fetch or make the package again: a damaged manifest counts as none. */
export function findWholeManifest(root: Root, fullName: string): Manifest | undefined {
  try {
    return findManifest(root, fullName);
  } catch (error) {
    if (error instanceof RopkgError && error.code === 'damaged') return undefined;
    throw error;
  }
}

export function readManifest(root: Root, fullName: string): Manifest {
  const manifest = findManifest(root, fullName);
  if (!manifest) throw damagedError(fullName, 'its manifest is missing');
  return manifest;
}

/** The manifests of these packages and of all that they need, sorted by full name. */
export function readClosure(root: Root, fullNames: Iterable<string>): Manifest[] {
  const tops = new Map([...fullNames].map((fullName) => [fullName, readManifest(root, fullName)]));
  const all = new Set([...tops.values()].flatMap((manifest) => manifest.closure));
  return [...all].sort().map((fullName) => tops.get(fullName) ?? readManifest(root, fullName));
}

export function digestConflict(fullName: string, ours: string, theirs: string): RopkgError {
  const digests = `${ours.slice(0, 12)} and ${theirs.slice(0, 12)}`;
  return new RopkgError('conflict', `${fullName} exists with two different digests, ${digests}`, {
    hint: 'a full name never changes its content. Give the new one another revision, or remove the old one and run `ropkg gc`.',
  });
}
