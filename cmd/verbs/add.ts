import { plain, plural, showSize, sortedUnique } from '../../base/text/text';
import { commandsAskedWith } from '../../store/commands';
import type { Manifest } from '../../store/manifest';
import { showName } from '../../store/names';
import { findWholeManifest } from '../../store/packages';
import { findCurrentProject } from '../../system/config/projects';
import { type AddFlags, type Addition, addToProject, addToRoot } from '../../system/operations/add';
import { difference } from '../../system/query/difference';
import type { Call } from '../call';
import { outcomeJson, outcomeLines, reportNotes, showPackages, showProjectFile, totalSize } from '../outcome';
import { elapsedSeconds, printJson, printLines } from '../output';
import { packageJson } from '../package-json';
import { adviseOnPath } from '../shells/advice';

const MAX_COMMANDS = 12;

type FindManifest = (fullName: string) => Manifest | undefined;

function showCommands(commands: string[]): string {
  const more = commands.length - MAX_COMMANDS;
  return more > 1 ? `${commands.slice(0, MAX_COMMANDS).join(' ')} and ${more} more` : commands.join(' ');
}

/** A metapackage brings no command by itself, since a dependency's commands stay off PATH. */
function metapackageLines(manifest: Manifest, asked: Set<string>, find: FindManifest, add: string): string[] {
  if (commandsAskedWith(manifest, find).length > 0 || manifest.sonames.length > 0) return [];
  const names = manifest.depends
    .flatMap((fullName) => (asked.has(fullName) ? [] : (find(fullName) ?? [])))
    .filter((dependency) => commandsAskedWith(dependency, find).length > 0)
    .map(showName);
  if (names.length === 0) return [];
  return [`  ${manifest.name} has no command of its own; for those of its dependencies: ${add} ${names.join(' ')}`];
}

function headlines({ dryRun }: Call, { before, after, added, asked, project }: Addition): string[] {
  const wasAsked = new Set(before.requests.map(({ query, fullName }) => `${query} ${fullName}`));
  const show = (isOld: boolean): string =>
    showPackages(
      asked
        .filter(({ query, fullName }) => wasAsked.has(`${query} ${fullName}`) === isOld)
        .flatMap(({ fullName }) => after.packages.find((each) => each.fullName === fullName) ?? []),
    );
  const old = show(true);
  const fresh = show(false);
  const file = project && showProjectFile(project);
  const lines = old ? [`Already ${file ? `in ${file}` : 'added'}: ${old}`] : [];
  if (!fresh) return lines;
  const had = new Set(before.packages.map(({ fullName }) => fullName));
  for (const { fullName } of added) had.delete(fullName);
  const gained = after.packages.filter(({ fullName }) => !had.has(fullName));
  // A dry run of an import knows no sizes.
  const size = gained.every((each) => each.size > 0) ? `, ${showSize(totalSize(gained))}` : '';
  const what = `${fresh}${file ? ` to ${file}` : ''}${gained.length > 0 ? ` (${plural(gained.length, 'package')}${size})` : ''}`;
  return [...lines, dryRun ? `Would add ${what}` : `Added ${what} in ${elapsedSeconds().toFixed(1)}s`];
}

export async function add(call: Call<{ global?: boolean } & AddFlags>): Promise<void> {
  const { root, report, args, options } = call;
  const project = options.global ? undefined : findCurrentProject(root, report);
  const { sources, recommends, name, version } = options;
  const flags = { sources, recommends, name, version };
  const addition = await (project ? addToProject(call, project, args, flags) : addToRoot(call, args, flags));
  const find: FindManifest = (fullName) => findWholeManifest(root, fullName);
  const manifests = addition.asked.flatMap(({ fullName }) => find(fullName) ?? []);
  const commands = [...new Set(manifests.flatMap((manifest) => sortedUnique(commandsAskedWith(manifest, find))))];
  const notes = reportNotes(call, addition);
  if (call.json) {
    const fullNames = new Set(addition.asked.map(({ fullName }) => fullName));
    const asked = addition.after.packages.filter(({ fullName }) => fullNames.has(fullName)).map(packageJson);
    return printJson({ ...outcomeJson(call, addition), asked, commands, notes });
  }
  const requested = new Set(addition.after.requests.map(({ fullName }) => fullName));
  const again = options.global ? 'ropkg add --global' : 'ropkg add';
  const lines = [
    ...headlines(call, addition),
    ...(commands.length > 0 ? [`  commands: ${showCommands(commands)}`] : []),
    ...manifests.flatMap((manifest) => metapackageLines(manifest, requested, find, again)),
  ];
  // The headline counts what comes. Where something goes for it, the whole change is listed.
  const { changed, removed } = difference(addition.before, addition.after);
  printLines([...lines.map(plain), ...(changed.length + removed.length > 0 ? outcomeLines(call, addition) : [])]);
  adviseOnPath(call, addition);
}
