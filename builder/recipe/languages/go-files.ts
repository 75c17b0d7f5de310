/** Reads go.work and go.mod: which modules lie in a source, and which it needs from elsewhere. */
import { posix } from 'node:path';
import { RopkgError } from '../../../base/errors';
import type { SourceFolder } from '../source/folder';

const WORD = /"[^"]*"|`[^`]*`|\/\/.*|=>|[()]|(?:(?!=>|\/\/)[^\s()])+/g;
const FOLDER = /^\.{1,2}(\/|$)|^\//;

export interface Requirement {
  path: string;
  version: string;
  isIndirect: boolean;
}

interface Replacement {
  path: string;
  /** Undefined if every version is replaced. */
  version: string | undefined;
  /** From the top of the source. Undefined if another module takes its place. */
  folder: string | undefined;
  file: string;
}

export interface GoProject {
  isWorkspace: boolean;
  /** Those of the main modules. */
  mainFolders: string[];
  /** Those, and the folders that replace a module. */
  folders: string[];
  /** What no folder of the source has. */
  required: Requirement[];
}

/** The lines of one directive, in a block or not. */
function directives(text: string, verb: string): { words: string[]; comment: string }[] {
  const found: { words: string[]; comment: string }[] = [];
  let block: string | undefined;
  for (const line of text.split('\n')) {
    const tokens = line.match(WORD) ?? [];
    const comment = tokens.at(-1)?.startsWith('//') ? (tokens.pop() ?? '') : '';
    const own = tokens.map((token) => token.replace(/^["`]|["`]$/g, ''));
    const [first, ...words] = block === undefined ? own : [block, ...own];
    if (words[0] === '(' && words.length === 1) block = first;
    else if (words[0] === ')') block = undefined;
    else if (first === verb && words.length > 0 && words[0] !== '(') found.push({ words, comment });
  }
  return found;
}

function folderFrom(file: string, written: string): string {
  return posix.isAbsolute(written) ? written : posix.join(posix.dirname(file), written).replace(/\/$/, '');
}

function replacementsIn(source: SourceFolder, file: string): Replacement[] {
  return directives(source.read(file), 'replace').map(({ words }) => {
    const arrow = words.indexOf('=>');
    const target = words[arrow + 1] ?? '';
    const folder = FOLDER.test(target) ? folderFrom(file, target) : undefined;
    return { path: words[0] ?? '', version: arrow === 2 ? words[1] : undefined, folder, file };
  });
}

function requirementsIn(source: SourceFolder, folder: string): Requirement[] {
  return directives(source.read(posix.join(folder, 'go.mod')), 'require').map(({ words, comment }) => ({
    path: words[0] ?? '',
    version: words[1] ?? '',
    isIndirect: comment.includes('indirect'),
  }));
}

function checkModule(source: SourceFolder, folder: string, file: string): string {
  if (!posix.isAbsolute(folder) && source.has(posix.join(folder, 'go.mod'))) return folder;
  throw new RopkgError('not-found', `its ${file} takes a module from ${folder}, and the source has no go.mod there`, {
    hint: 'a build sees only its sources. Take a folder that holds all of the modules as the source.',
  });
}

/** `usesWork` is false for GOWORK=off. */
export function readGoProject(source: SourceFolder, usesWork = true): GoProject {
  const isWorkspace = usesWork && source.has('go.work');
  const uses = isWorkspace ? directives(source.read('go.work'), 'use') : [];
  const used = uses.map(({ words: [folder = ''] }) => checkModule(source, folderFrom('go.work', folder), 'go.work'));
  const mainFolders = isWorkspace ? used : ['.'];
  const mainFiles = mainFolders.map((folder) => posix.join(folder, 'go.mod'));
  const mainPaths = mainFiles.flatMap((file) => directives(source.read(file), 'module')[0]?.words ?? []);
  // Go heeds only the replacements of the main modules, and those of the workspace first.
  const replacements = [...(isWorkspace ? ['go.work'] : []), ...mainFiles].flatMap((file) =>
    replacementsIn(source, file).sort((a, b) => Number(!a.version) - Number(!b.version)),
  );
  const folders = new Set(mainFolders);
  const required: Requirement[] = [];
  for (const folder of folders) {
    for (const requirement of requirementsIn(source, folder).filter(({ path }) => !mainPaths.includes(path))) {
      const { path, version } = requirement;
      const replacement = replacements.find((each) => each.path === path && (each.version ?? version) === version);
      if (replacement?.folder === undefined) required.push(requirement);
      else folders.add(checkModule(source, replacement.folder, replacement.file));
    }
  }
  return { isWorkspace, mainFolders, folders: [...folders], required };
}
