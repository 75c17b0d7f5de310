/** How systemd finds its configuration. In this folder, all paths and texts are byte strings. */
import { RopkgError } from '../base/errors';
import { fromBytes, sortedUnique } from '../base/text/text';

/** The files of a system, as far as systemd's formats need them. */
export interface ConfigFiles {
  list(folder: string): string[];
  /** Follows symlinks. Undefined if no file is there. */
  read(path: string): string | undefined;
  /** As an absolute path. Undefined for anything but a symlink. */
  linkTarget(path: string): string | undefined;
}

export interface ConfigFile {
  path: string;
  text: string;
}

export interface Place {
  path: string;
  /** From 1. */
  line?: number;
}

/** Something that systemd would log and then pass over. */
export interface Problem extends Place {
  cause: string;
}

/** A symlink to this masks the files of the same name in later folders. */
export const MASK = '/dev/null';

/** Where systemd looks for a folder such as `tmpfiles.d`. What comes first wins. */
export function searchPath(name: string): string[] {
  return ['/etc', '/run', '/usr/local/lib', '/usr/lib'].map((top) => `${top}/${name}`);
}

export function isConfName(name: string): boolean {
  return name.endsWith('.conf') && !name.startsWith('.');
}

/** The `.conf` files of these folders, in the order of their names. Each name comes from the first folder that has it. */
export function readConfFiles(files: ConfigFiles, folders: string[]): ConfigFile[] {
  const paths = new Map<string, string>();
  for (const folder of folders)
    for (const name of files.list(folder).filter(isConfName))
      if (!paths.has(name)) paths.set(name, `${folder}/${name}`);
  return sortedUnique(paths.keys())
    .flatMap((name) => paths.get(name) ?? [])
    .map((path) => ({ path, text: files.read(path) ?? '' }));
}

/** The lines of a file, whatever their endings are, and without a byte-order mark. */
export function splitLines(text: string): string[] {
  return text.replace(/^\xef\xbb\xbf/, '').split(/\r\n?|\n/);
}

/** Unlike `trim`, it leaves the byte 0xa0, which ends many characters in UTF-8. */
export function trimBlanks(text: string): string {
  let end = text.length;
  while (end > 0 && ' \t'.includes(text.charAt(end - 1))) end--;
  return text.slice(0, end).replace(/^[ \t]+/, '');
}

/** For a line or a value that breaks a rule of its format. `noting` turns it into a problem. */
export function invalid(cause: string): RopkgError {
  return new RopkgError('invalid', cause);
}

/** Runs one step. If ropkg's own code refuses it, that is added to `problems`, and the work can go on. */
export function noting<Result>(problems: Problem[], { path, line }: Place, step: () => Result): Result | undefined {
  try {
    return step();
  } catch (error) {
    if (!(error instanceof RopkgError)) throw error;
    problems.push({ path, line, cause: error.message });
    return undefined;
  }
}

export interface Parsed<Line> {
  lines: Line[];
  problems: Problem[];
}

/** For the formats that have one entry to a line. `parse` gives undefined for a line that does not apply. */
export function parseEachLine<Line>(
  files: ConfigFile[],
  parse: (text: string, place: Place) => Line | undefined,
): Parsed<Line> {
  const parsed: Parsed<Line> = { lines: [], problems: [] };
  for (const { path, text } of files) {
    for (const [index, each] of splitLines(text).map(trimBlanks).entries()) {
      if (each === '' || each.startsWith('#')) continue;
      const place = { path, line: index + 1 };
      const line = noting(parsed.problems, place, () => parse(each, place));
      if (line !== undefined) parsed.lines.push(line);
    }
  }
  return parsed;
}

/** As ordinary text. */
export function showProblem({ path, line, cause }: Problem): string {
  return fromBytes(`${path}${line ? `:${line}` : ''}: ${cause}`);
}
