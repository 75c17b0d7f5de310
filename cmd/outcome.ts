/** Renders a change of generation, or of a project. */

import { relative } from 'node:path';
import { plain, plural, showSize } from '../base/text/text';
import { toToml, toTomlKey } from '../base/toml/write';
import type { PackageSummary } from '../store/manifest';
import { showName, showRelease } from '../store/names';
import type { Note } from '../store/notes';
import { findWholeManifest } from '../store/packages';
import { kindOfNote } from '../store/released-notes';
import { lockPathOf } from '../system/lock/lockfile';
import type { Outcome } from '../system/operations/transaction';
import { type Difference, difference, type losses } from '../system/query/difference';
import { type SettingChange, settingsDifference } from '../system/query/settings-difference';
import type { Call } from './call';
import { elapsedSeconds, paint, printJson, printLines } from './output';
import { packageJson } from './package-json';
import { adviseOnPath } from './shells/advice';

export function differenceJson({ added, removed, changed }: Difference): object {
  return {
    added: added.map(packageJson),
    removed: removed.map(packageJson),
    changed: changed.map(({ from, to }) => ({ from: packageJson(from), to: packageJson(to) })),
  };
}

export function differenceLines({ added, removed, changed }: Difference): string[] {
  const plus = paint(1, 'green', '+');
  const minus = paint(1, 'red', '-');
  const tilde = paint(1, 'yellow', '~');
  const change = (from: PackageSummary, to: PackageSummary): string =>
    showRelease(from) === showRelease(to)
      ? `${showRelease(to)} (rebuilt)`
      : `${showRelease(from)} -> ${showRelease(to)}`;
  return [
    ...added.map((each) => ` ${plus} ${showName(each)} ${showRelease(each)}`),
    ...changed.map(({ from, to }) => ` ${tilde} ${showName(to)} ${change(from, to)}`),
    ...removed.map((each) => ` ${minus} ${showName(each)} ${showRelease(each)}`),
  ];
}

export function settingLines(changes: SettingChange[]): string[] {
  const signs = { added: paint(1, 'green', '+'), removed: paint(1, 'red', '-'), changed: paint(1, 'yellow', '~') };
  return changes.map(({ key, change, from, to }) => {
    const values = [from, to].flatMap((value) =>
      value === undefined ? [] : toToml(value).replace(/(?<=^.{80}).{4,}/, '...'),
    );
    return ` ${signs[change]} ${plain([key.map(toTomlKey).join('.'), values.join(' -> ')].join(' ').trimEnd())}`;
  });
}

/** The packages that were asked for, and dependencies whose version has changed. The rest would only be noise. */
function worthShowing({ before, after }: Outcome, all: Difference): Difference {
  const askedOnly = ({ requests, packages }: Outcome['before'], other: Outcome['before']): PackageSummary[] => {
    const asked = new Set(requests.map((request) => request.fullName));
    for (const { fullName } of other.requests) asked.delete(fullName);
    return packages.filter((each) => asked.has(each.fullName));
  };
  const asked = difference({ packages: askedOnly(before, after) }, { packages: askedOnly(after, before) });
  const listed = new Set([...asked.changed.map(({ to }) => to), ...asked.added].map((each) => each.fullName));
  const upgraded = all.changed.filter(
    ({ from, to }) => !listed.has(to.fullName) && showRelease(from) !== showRelease(to),
  );
  return { ...asked, changed: [...asked.changed, ...upgraded] };
}

/** The words for what was done and for what would be, such as "Installed" and "install". */
export interface Wording {
  did: string;
  would: string;
}

/** A project has no generations, so its outcome names its files in their place. */
export function outcomeJson(
  { root, dryRun, effects }: Call,
  { before, after, added, project, settings }: Outcome,
): object {
  return {
    ...(project ? { project, lock: lockPathOf(project) } : { generation: after.number, previous: before.number }),
    dryRun: dryRun ?? false,
    ...differenceJson(difference(before, after)),
    ...(!project && { settings: settingsDifference(root, before, after, settings) }),
    ...effects,
    stored: { packages: added.length, bytes: totalSize(added) },
    seconds: elapsedSeconds(),
  };
}

export function totalSize(packages: PackageSummary[]): number {
  return packages.reduce((sum, each) => sum + each.size, 0);
}

export function printOutcome(call: Call, outcome: Outcome, { did, would }: Wording, extra: object = {}): void {
  const { json, dryRun } = call;
  if (json) return printJson({ ...outcomeJson(call, outcome), ...extra });
  const { before, after, added } = outcome;
  const all = difference(before, after);
  const bytes = totalSize(added);
  if (after === before && added.length === 0)
    return printLines([`Nothing to do; generation ${after.number} is current`]);
  const count = Math.max(all.added.length + all.changed.length + all.removed.length, added.length);
  const settings = settingsDifference(call.root, before, after, outcome.settings);
  const packages = `${plural(count, 'package')}${bytes > 0 ? ` (${showSize(bytes)})` : ''}`;
  const what =
    settings.length === 0 ? packages : `${count > 0 ? `${packages} and ` : ''}${plural(settings.length, 'setting')}`;
  const headline = dryRun
    ? `Would ${would} ${what}, generation ${after.number}`
    : `${did} ${what} in ${elapsedSeconds().toFixed(2)}s, generation ${after.number}`;
  printLines([headline, ...differenceLines(worthShowing(outcome, all)), ...settingLines(settings)]);
  adviseOnPath(call, outcome);
}

export function lossLines({ commands, sonames }: ReturnType<typeof losses>): string[] {
  const line = (what: string, names: string[]): string[] =>
    names.length > 0 ? [` ${paint(1, 'red', '!')} ${what} that disappear: ${plain(names.join(' '))}`] : [];
  return [...line('commands', commands), ...line('libraries', sonames)];
}

/** The kinds of note that ask for something: another package, `ropkg run`, or the host's own program. */
const ACTIONABLE_NOTES = new Set<Note['kind'] | undefined>([
  'missing-libraries',
  'missing-interpreters',
  'unedited',
  'loses-set-id',
  'loses-capabilities',
]);

/**
 * Returns what could not be carried over into the packages that were just made. It prints only what the user can act
 * on, in a package that was asked for or built from a recipe; `info` shows the rest.
 */
export function reportNotes({ root, report }: Call, { added, after }: Outcome): object[] {
  const asked = new Set(after.requests.map((request) => request.fullName));
  const manifests = added.flatMap(({ fullName }) => findWholeManifest(root, fullName) ?? []);
  for (const { fullName, name, notes, origin } of manifests) {
    if (origin === 'debian' && !asked.has(fullName)) continue;
    for (const note of notes.filter((each) => ACTIONABLE_NOTES.has(kindOfNote(each))))
      report({ type: 'note', message: `note: ${name}: ${note}` });
  }
  return manifests.flatMap(({ fullName, name, notes }) => notes.map((note) => ({ name, fullName, note })));
}

/** A project's file as the user would type it here. */
export function showProjectFile(path: string): string {
  return relative(process.cwd(), path);
}

/** The packages by name and version. */
export function showPackages(packages: PackageSummary[]): string {
  return packages.map((each) => `${showName(each)} ${showRelease(each)}`).join(', ');
}
