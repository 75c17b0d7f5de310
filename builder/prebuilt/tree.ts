/** Takes a prebuilt tree from a list of files to a hermetic package. */
import { posix } from 'node:path';
import { RopkgError } from '../../base/errors';
import { slice } from '../../base/fs/pieces';
import { toBytes } from '../../base/text/text';
import { type HermeticResult, makeHermetic } from '../../hermetic';
import { Closure, type Member } from '../../hermetic/closure';
import { readShebang } from '../../hermetic/shebangs';
import type { PackageTree } from '../../hermetic/tree';
import { makeWrapper } from '../../hermetic/wrappers';
import { toImagePath } from '../../store/layout';
import type { Note } from '../../store/notes';
import { checkCommands } from './debian-needs';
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
  return { tree, commands, survey, arch, home, prefix, notes: unwrapped.notes };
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
function linkCommands({ tree, commands, arch }: Placed, fullName: string): void {
  const own = new Closure([tree.asMember(fullName)]);
  for (const [name, systemPath] of commands) {
    const path = toImagePath(systemPath);
    if (/^out\/(local\/)?(s?bin|games)$/.test(posix.dirname(path)) && posix.basename(path) === name) continue;
    const entry = tree.entries.get(own.resolve(systemPath, true)?.path ?? '');
    const interpreter = entry?.kind === 'file' ? readShebang(entry.source)?.interpreter : undefined;
    const target = `/ro/${fullName}/${path}`;
    // A shell script finds its files from $0, and through a link that would be /usr/bin.
    const launcher = /(^|\/)(ba|da)?sh$/.test(interpreter ?? '') && makeWrapper(arch, [`X${target}`]);
    if (launcher) tree.write(`out/bin/${name}`, launcher, true);
    else tree.set(`out/bin/${name}`, { kind: 'symlink', target });
  }
}

/** `dependencies` are the rest of its closure, in the order in which they win a path. */
export function finishTree(placed: Placed, fullName: string, dependencies: Member[]): HermeticResult {
  const { tree, survey, arch, home, prefix } = placed;
  checkCommands(survey, new Closure([tree.snapshot(fullName), ...dependencies]), arch);
  if (prefix !== undefined) relocate(tree, prefix, `/ro/${fullName}/${toImagePath(home)}`);
  useOwnInterpreters(placed, fullName);
  linkCommands(placed, fullName);
  const closure = new Closure([tree.snapshot(fullName), ...dependencies]);
  const choices = { commands: new Set(placed.commands.keys()), libraries: survey.ownLibraries };
  const result = makeHermetic(tree, closure, arch, choices);
  return { ...result, notes: [...placed.notes, ...result.notes] };
}
