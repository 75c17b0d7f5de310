import { plain, plural, showSize, sortedUnique } from '../../base/text/text';
import { commandsAskedWith, storeOf } from '../../store/commands';
import { findCurrentProject } from '../../system/config/projects';
import { type AddFlags, type Addition, addToProject, addToRoot } from '../../system/operations/add';
import { difference } from '../../system/query/difference';
import type { Call } from '../call';
import { outcomeJson, outcomeLines, reportNotes, showPackages, showProjectFile, totalSize } from '../outcome';
import { elapsedSeconds, printJson, printLines } from '../output';
import { packageJson } from '../package-json';
import { adviseOnPath } from '../shells/advice';

const MAX_COMMANDS = 12;

function showCommands(commands: string[]): string {
  const more = commands.length - MAX_COMMANDS;
  return more > 1 ? `${commands.slice(0, MAX_COMMANDS).join(' ')} and ${more} more` : commands.join(' ');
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
  const store = storeOf(root);
  const manifests = addition.asked.flatMap(({ fullName }) => store.manifest(fullName) ?? []);
  const commands = [
    ...new Set(manifests.flatMap((manifest) => sortedUnique(commandsAskedWith(manifest, store).names))),
  ];
  const notes = reportNotes(call, addition);
  if (call.json) {
    const fullNames = new Set(addition.asked.map(({ fullName }) => fullName));
    const asked = addition.after.packages.filter(({ fullName }) => fullNames.has(fullName)).map(packageJson);
    return printJson({ ...outcomeJson(call, addition), asked, commands, notes });
  }
  const lines = [
    ...headlines(call, addition),
    ...(commands.length > 0 ? [`  commands: ${showCommands(commands)}`] : []),
  ];
  // The headline counts what comes. Where something goes for it, the whole change is listed.
  const { changed, removed } = difference(addition.before, addition.after);
  printLines([...lines.map(plain), ...(changed.length + removed.length > 0 ? outcomeLines(call, addition) : [])]);
  adviseOnPath(call, addition);
}
