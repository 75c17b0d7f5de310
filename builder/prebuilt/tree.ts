/** Takes a prebuilt tree from a list of files to the point where it can be made hermetic. */
import { posix } from 'node:path';
import { RopkgError } from '../../base/errors';
import { slice } from '../../base/fs/pieces';
import { toBytes } from '../../base/text/text';
import type { Choices } from '../../hermetic';
import { Closure } from '../../hermetic/closure';
import { readShebang } from '../../hermetic/shebangs';
import type { FileEntry, PackageTree } from '../../hermetic/tree';
import { commandsOf, makeWrapper } from '../../hermetic/wrappers';
import { toImagePath } from '../../store/layout';
import type { Note } from '../../store/notes';
import { homeOf, placeTree, type Unwrapped } from './layout';
import { type Survey, surveyTree, type TreePlace } from './needs';
import { relocate } from './relocate';

/** A tree that lies in its image, which has no name yet. */
export interface Placed extends TreePlace {
  tree: PackageTree;
  /** System paths, by name. */
  commands: Map<string, string>;
  survey: Survey;
  notes: Note[];
  /** The file that a command's path leads to. */
  fileAt(systemPath: string): FileEntry | undefined;
}

/** As a byte string, with no slash at its end. */
export function readPrefix(prefix: string | undefined): string | undefined {
  if (prefix === undefined) return undefined;
  if (!/^\/[^\0]*[^/\0]/.test(prefix))
    throw new RopkgError('usage', `the prefix ${JSON.stringify(prefix)} is not the absolute path of a folder`);
  return toBytes(prefix.replace(/\/+$/, ''));
}

/** `found` has each command's path in the tree. */
export function place(
  tree: PackageTree,
  unwrapped: Unwrapped,
  found: Map<string, string>,
  { name, arch, prefix }: { name: string; arch: string; prefix: string | undefined },
): Placed {
  const home = homeOf(unwrapped, name);
  placeTree(tree, unwrapped, home, found);
  const commands = new Map([...found].map(([command, path]) => [command, `${home}/${path}`]));
  const survey = surveyTree(tree, commands, { arch, home, prefix });
  const fileAt = (systemPath: string): FileEntry | undefined =>
    unwrapped.listing.get(systemPath.slice(home.length + 1));
  return { tree, commands, fileAt, survey, arch, home, prefix, notes: unwrapped.notes };
}

function useOwnInterpreters({ tree, survey }: Placed, fullName: string): void {
  for (const [path, interpreter] of survey.ownInterpreters) {
    const entry = tree.entries.get(path);
    const shebang = entry?.kind === 'file' ? readShebang(entry.source) : undefined;
    if (entry?.kind !== 'file' || !shebang) continue;
    const line = `#!/ro/${fullName}/${interpreter} ${shebang.argument}`.trimEnd();
    tree.entries.set(path, { ...entry, source: [Buffer.from(line, 'latin1'), ...slice(entry.source, shebang.length)] });
  }
}

/** Each runs from its own image, so that it finds its files there even beside another version of itself. */
function linkCommands({ tree, commands, arch, fileAt }: Placed, fullName: string): void {
  for (const [name, systemPath] of commands) {
    const path = toImagePath(systemPath);
    if (/^out\/(local\/)?(s?bin|games)$/.test(posix.dirname(path)) && posix.basename(path) === name) continue;
    const interpreter = readShebang(fileAt(systemPath)?.source ?? [])?.interpreter;
    const target = `/ro/${fullName}/${path}`;
    // A shell script finds its files from $0, and through a link that would be /usr/bin.
    const launcher = /(^|\/)(ba|da)?sh$/.test(interpreter ?? '') && makeWrapper(arch, [`X${target}`]);
    if (launcher) tree.write(`out/bin/${name}`, launcher, true);
    else tree.set(`out/bin/${name}`, { kind: 'symlink', target });
  }
}

/** Writes the package's full name into its files. Returns what `makeHermetic` must know of the tree. */
export function settle(placed: Placed, fullName: string): Choices {
  const { tree, survey, home, prefix, commands } = placed;
  if (prefix !== undefined) relocate(tree, prefix, `/ro/${fullName}/${toImagePath(home)}`);
  useOwnInterpreters(placed, fullName);
  linkCommands(placed, fullName);
  const inPath = commandsOf(new Closure([tree.asMember(fullName)]));
  return {
    unlisted: new Set([...inPath.keys()].filter((name) => !commands.has(name))),
    libraries: survey.ownLibraries,
  };
}
