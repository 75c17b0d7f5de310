/** Finds or downloads what a prebuilt package is made from, and takes its digest. */
import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { copyFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import { errnoOf, explain, RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { sha256OfFile } from '../../base/hash';
import type { Root } from '../../store/root';
import { Blobs } from '../recipe/blobs';
import { download, failureAt } from '../recipe/source/fetch';
import { digestOfFiles, readFolder, readPacked, type TreeFiles } from './files';
import { fileNameOf } from './identity';

/**
 * A URL with no digest is downloaded each time. A caller that has made a folder may give the `digest` of all that it
 * was made from, and the folder is then not hashed.
 */
export type PrebuiltOrigin =
  { path: string; digest?: string | undefined } | { url: string; sha256?: string | undefined };

export interface Input {
  files: TreeFiles;
  /** Of the file or the download, or of a folder's names and contents. */
  digest: string;
}

export function placeOf(origin: PrebuiltOrigin): string {
  return 'url' in origin ? origin.url : resolve(origin.path);
}

/** Returns the digest under which the cache has the download. */
export async function fetchUrl(
  blobs: Blobs,
  url: string,
  expected: string | undefined,
  report: Report,
): Promise<string> {
  if (!/^https?:\/\//i.test(url) || !URL.canParse(url)) throw new RopkgError('usage', 'it is not an http or https URL');
  if (expected && (await blobs.has(expected))) return expected;
  const digest = await blobs
    .add((path) => download(url, path, { report }))
    .catch((error: unknown) => {
      const cause = explain(error);
      throw cause ? failureAt('its download failed', cause) : error;
    });
  if (expected && digest !== expected) {
    throw new RopkgError('damaged', `the file at that URL has changed: its SHA-256 is ${digest}, not ${expected}`, {
      hint: 'its makers may have replaced it. Take the new file only if you trust it.',
    });
  }
  return digest;
}

/** The usual hint for a refusal speaks of writing to the root. */
function reading<Result>(read: () => Result): Result {
  try {
    return read();
  } catch (error) {
    const cause = errnoOf(error) === 'EACCES' ? explain(error) : undefined;
    throw cause?.reworded(cause.message, { hint: 'ropkg must be able to read all of the tree.' }) ?? error;
  }
}

function isFolder(path: string): boolean {
  if (!existsSync(path)) throw new RopkgError('not-found', 'there is no such file or folder');
  const stats = statSync(path);
  if (!stats.isDirectory() && !stats.isFile()) throw new RopkgError('invalid', 'it is neither a file nor a folder');
  reading(() => accessSync(path, constants.R_OK));
  return stats.isDirectory();
}

/** The `digest` that `readInput` gives for this path. */
export async function digestOfPath(path: string): Promise<string> {
  return isFolder(path) ? reading(() => digestOfFiles(readFolder(path))) : sha256OfFile(path);
}

/** The files' contents may lie in `workspace`. */
export async function readInput(root: Root, origin: PrebuiltOrigin, workspace: string, report: Report): Promise<Input> {
  const name = fileNameOf(placeOf(origin));
  if ('url' in origin) {
    const blobs = new Blobs(root);
    const digest = await fetchUrl(blobs, origin.url, origin.sha256, report);
    return { digest, files: await readPacked(blobs.path(digest), name, workspace) };
  }
  if (isFolder(origin.path)) {
    const files = reading(() => readFolder(origin.path));
    return { digest: origin.digest ?? reading(() => digestOfFiles(files)), files };
  }
  // A copy cannot change between its digest and its image.
  const copy = `${workspace}/input`;
  await copyFile(origin.path, copy);
  return { digest: await sha256OfFile(copy), files: await readPacked(copy, name, workspace) };
}
