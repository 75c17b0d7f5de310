/** The `files` group of a repository: every file of every package, in parts by the file's own name. */

import { posix } from 'node:path';
import { explain, RopkgError } from '../../base/errors';
import { fromBytes } from '../../base/text/text';
import * as z from '../../base/zod';
import { withImage } from '../../squashfs/reader';
import { COMMAND_FOLDERS, toImagePath, toSystemPath } from '../../store/layout';
import { parseMeta } from './schema';

export const MAX_PATH = 4096;

const isTexts = (value: unknown): boolean => Array.isArray(value) && value.every((each) => typeof each === 'string');
const partSchema = z.object({ format: z.literal(1), packages: z.record(z.string(), z.custom<string[]>(isTexts)) });

/** Image paths, by full name. */
export type Part = Record<string, string[]>;

export interface Provider {
  fullName: string;
  /** As an ordinary system has it. */
  path: string;
}

export function parsePart(bytes: Buffer): Part {
  return parseMeta('a list of files', partSchema, bytes).packages;
}

/** A package's own files and its commands' wrappers. An image that is gone or damaged has none. */
export function listFiles(image: string): string[] {
  try {
    const paths = withImage(image, (reader) =>
      [...reader.walk()].flatMap(([path, { kind }]) => (kind === 'directory' ? [] : path)),
    );
    return paths
      .filter((path) => /^(out|etc|root|bin)\//.test(path))
      .map(fromBytes)
      .sort();
  } catch (error) {
    if (!explain(error)) throw error;
    return [];
  }
}

export function showPath(path: string): string {
  return toSystemPath(path) ?? `/ro/${path}`;
}

/** The file's own name, which says which part to look in. */
export function baseNameOf(wanted: string): string {
  const name = posix.basename(posix.normalize(wanted));
  if (wanted.length > MAX_PATH || /^\.{0,2}$/.test(name) || wanted.endsWith('/'))
    throw new RopkgError('usage', `${JSON.stringify(wanted.slice(0, 80))} is not the path or name of a file`);
  return name;
}

/** A full path must match whole, and any other at its end. A bare name means a command, if there is one. */
export function findProviders(part: Part, wanted: string): Provider[] {
  const path = posix.normalize(wanted).replace(/^\/ro\/(?=(lib|include|share)\/)/, '/usr/');
  const inRo = /^\/ro\/(?:[^/]+\/)??((?:out|etc|root|bin)\/.*)$/s.exec(path)?.[1];
  const rows = Object.entries(part);
  const find = (fits: (each: string) => boolean): Provider[] =>
    rows.flatMap(([fullName, paths]) => paths.filter(fits).map((each) => ({ fullName, path: showPath(each) })));
  if (path.startsWith('/')) return find((each) => each === (inRo ?? toImagePath(path)));
  const commands = rows.flatMap(([fullName, paths]) => {
    const places = [...COMMAND_FOLDERS.map((folder) => `out/${folder}/${path}`), `bin/${path}`];
    return paths.includes(`bin/${path}`)
      ? { fullName, path: showPath(places.find((each) => paths.includes(each)) as string) }
      : [];
  });
  return commands.length > 0 ? commands : find((each) => toSystemPath(each)?.endsWith(`/${path}`) === true);
}
