/** Finds Debian's packages for a command, also where no package has a file of that name on PATH. */

import { posix } from 'node:path';
import { compareText } from '../../base/text/text';
import type { Deb } from '../deb/control';
import { betterProvider, type PackageIndex } from './apt-index';
import type { ContentsIndex } from './contents-database';
import { isCommandPath, type PackagedFile } from './contents-lines';

/** What follows a command's name in the files that alternatives choose among: nc.openbsd, lua5.4, convert-im6.q16. */
const VARIANT = /^(\.(?!(py|pl|sh|rb)$)[a-z][\w.-]*|(-\d+|\d)(\.\d+)*|-[a-z]+\d[\w.]*)$/;

export interface Candidate {
  deb: Deb;
  /** `exact` has the file, `similar` has a program that is likely the one, and `name` is or provides that name. */
  match: 'exact' | 'similar' | 'name';
  /** Null for a match by name. */
  path: string | null;
}

/** Contents also lists packages that the sources no longer offer, or offer for another architecture. */
export function candidatesFor(index: PackageIndex, files: PackagedFile[], match: Candidate['match']): Candidate[] {
  return files.flatMap(({ name, path }) =>
    index
      .named(name)
      .slice(0, 1)
      .map((deb) => ({ deb, match, path })),
  );
}

/** The likeliest first, and each package once. With no `contents`, only names are compared. */
export function findCommand(index: PackageIndex, contents: ContentsIndex | undefined, command: string): Candidate[] {
  const programs = contents?.programsStartingWith(command) ?? [];
  const suffixOf = (path: string): string => posix.basename(path).slice(command.length);
  const ranked = (candidates: Candidate[]): Candidate[] =>
    candidates.sort(
      (a, b) =>
        Number(b.deb.name === command) - Number(a.deb.name === command) ||
        Number(b.deb.name.startsWith(command)) - Number(a.deb.name.startsWith(command)) ||
        betterProvider(a.deb, b.deb),
    );
  const commands = programs.filter(({ path }) => isCommandPath(path));
  const exact = commands.filter(({ path }) => suffixOf(path) === '');
  const renamedIn = (name: string): string | undefined =>
    commands
      .flatMap((each) => (each.name === name ? each.path : []))
      .sort((a, b) => a.length - b.length || compareText(a, b))[0];
  const byName = ({ name }: Deb): Candidate[] => {
    const path = renamedIn(name) ?? null;
    return index
      .named(name)
      .slice(0, 1)
      .map((deb) => ({ deb, match: path ? 'similar' : 'name', path }));
  };
  // Debian often keeps a renamed program under its own name in a private folder, as /usr/lib/cargo/bin/fd.
  const offPath = programs.filter(({ path }) => suffixOf(path) === '' && path.startsWith('/usr/lib'));
  const renamed = [{ name: command }, ...offPath].flatMap(({ name }) => {
    const path = renamedIn(name);
    return path ? { name, path } : [];
  });
  const variants = commands.filter(({ path }) => VARIANT.test(suffixOf(path)));
  const guesses = (): Candidate[] => [
    ...index.named(command).flatMap(byName),
    ...index.providing(command).flatMap(byName),
    ...[renamed, variants, offPath].flatMap((files) => ranked(candidatesFor(index, files, 'similar'))),
  ];
  const certain = ranked(candidatesFor(index, exact, 'exact'));
  // A program is renamed because an older package has its name, as with fdfind and batcat. Both are answers then.
  const isNamesake = (name: string): boolean => name === command || name.startsWith(`${command}-`);
  const displaced = renamed.filter(
    ({ name, path }) =>
      isNamesake(name) && /^[a-z]+$/.test(suffixOf(path)) && !certain.some(({ deb }) => isNamesake(deb.name)),
  );
  const found = certain.length > 0 ? [...candidatesFor(index, displaced, 'similar'), ...certain] : guesses();
  return found.filter((each, at) => found.findIndex(({ deb }) => deb.name === each.deb.name) === at);
}
