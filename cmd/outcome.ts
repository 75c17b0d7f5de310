/** Renders a change of generation, or of a project. */

import { relative } from 'node:path';
import { lazy } from '../base/lazy';
import { plain, plural, showSize } from '../base/text/text';
import { toToml, toTomlKey } from '../base/toml/write';
import type { PackageSummary } from '../store/manifest';
import { showName, showRelease } from '../store/names';
import { findWholeManifest } from '../store/packages';
import { isActionable } from '../store/released-notes';
import { lockPathOf } from '../system/lock/lock';
import type { Outcome } from '../system/operations/transaction';
import { changeLines, type Difference, difference, droppedRequests } from '../system/query/difference';
import type { Losses } from '../system/query/losses';
import { type SettingChange, settingsDifference } from '../system/query/settings-difference';
import type { Call } from './call';
import { elapsedSeconds, paint, printJson, printLines } from './output';
import { packageJson } from './package-json';
import { adviseOnPath } from './shells/advice';

const loadLosses = lazy<typeof import('../system/query/losses')>(() => require('../system/query/losses'));

/** Of [[files]], each with a line of its own. */
const MAX_FILES = 20;

export function differenceJson({ added, removed, changed }: Difference): object {
  return {
    added: added.map(packageJson),
    removed: removed.map(packageJson),
    changed: changed.map(({ from, to }) => ({ from: packageJson(from), to: packageJson(to) })),
  };
}

export function differenceLines(changes: Difference & { tools?: Difference }): string[] {
  const signs = { '+': paint(1, 'green', '+'), '~': paint(1, 'yellow', '~'), '-': paint(1, 'red', '-') };
  return changeLines(changes).map(({ sign, text }) => ` ${signs[sign]} ${plain(text)}`);
}

const isOfFile = ({ key }: SettingChange): boolean => key[0] === 'files';

export function settingLines(all: SettingChange[]): string[] {
  const files = all.filter(isOfFile);
  const changes = [...all.filter((each) => !isOfFile(each)), ...files.slice(0, MAX_FILES)];
  const rest = files.length > MAX_FILES ? [`   and ${plural(files.length - MAX_FILES, 'more file')}`] : [];
  const signs = { added: paint(1, 'green', '+'), removed: paint(1, 'red', '-'), changed: paint(1, 'yellow', '~') };
  const lines = changes.map(({ key, change, from, to }) => {
    if (key[0] === 'files') return ` ${signs[change]} ${plain(key[1] ?? 'files')}`;
    const values = [from, to].flatMap((value) =>
      value === undefined ? [] : toToml(value).replace(/(?<=^.{80}).{4,}/, '...'),
    );
    return ` ${signs[change]} ${plain([key.map(toTomlKey).join('.'), values.join(' -> ')].join(' ').trimEnd())}`;
  });
  return [...lines, ...rest];
}

/** All that comes and goes. In each kind, the packages that were asked for stand before their dependencies. */
export function outcomeLines(
  { root }: Call,
  { before, after }: Outcome,
  changes = difference(before, after),
): string[] {
  const asked = new Set([...before.requests, ...after.requests].map(({ fullName }) => fullName));
  const rank = ({ fullName }: PackageSummary): number => Number(!asked.has(fullName));
  const { added, changed, removed } = changes;
  const sorted = {
    added: added.sort((a, b) => rank(a) - rank(b)),
    changed: changed.sort((a, b) => rank(a.to) - rank(b.to)),
    removed: removed.sort((a, b) => rank(a) - rank(b)),
  };
  // What the user would miss is named first.
  const mayLose = changed.length + removed.length + droppedRequests(before, after).length > 0;
  const lost = mayLose ? loadLosses().noticeableLosses(root, before, after) : undefined;
  return [...(lost ? lossLines(lost) : []), ...differenceLines(sorted)];
}

/** The words for what was done and for what would be, such as "Installed" and "install". */
export interface Wording {
  did: string;
  would: string;
  /** The generation does not become current before the next boot. */
  isStaged?: boolean;
}

export const STAGING: Wording = { did: 'Staged', would: 'stage', isStaged: true };

/** A project has no generations, so its outcome names its files in their place. */
export function outcomeJson({ root, dryRun, effects }: Call, outcome: Outcome): object {
  const { before, after, added, project } = outcome;
  return {
    ...(project ? { project, lock: lockPathOf(project) } : { generation: after.number, previous: before.number }),
    dryRun: dryRun ?? false,
    ...differenceJson(difference(before, after)),
    ...(!project && { settings: settingsDifference(root, before, after, outcome) }),
    ...effects,
    stored: { packages: added.length, bytes: totalSize(added) },
    seconds: elapsedSeconds(),
  };
}

export function totalSize(packages: PackageSummary[]): number {
  return packages.reduce((sum, each) => sum + each.size, 0);
}

/** The headline, and a line for each change. */
export function outcomeText(call: Call, outcome: Outcome, { did, would, isStaged }: Wording): string[] {
  const { before, after, added } = outcome;
  if (after === before && added.length === 0) return [`Nothing to do; generation ${after.number} is current`];
  const all = difference(before, after);
  const bytes = totalSize(added);
  const count = Math.max(all.added.length + all.changed.length + all.removed.length, added.length);
  const settings = settingsDifference(call.root, before, after, outcome);
  const files = settings.filter(isOfFile).length;
  const parts = [
    ...(count > 0 || settings.length === 0
      ? [`${plural(count, 'package')}${bytes > 0 ? ` (${showSize(bytes)})` : ''}`]
      : []),
    ...(settings.length > files ? [plural(settings.length - files, 'setting')] : []),
    ...(files > 0 ? [plural(files, 'file')] : []),
  ];
  const what = parts.join(' and ');
  const generation = `generation ${after.number}${isStaged ? ', for the next boot' : ''}`;
  const headline = call.dryRun
    ? `Would ${would} ${what}, ${generation}`
    : `${did} ${what} in ${elapsedSeconds().toFixed(2)}s, ${generation}`;
  return [headline, ...outcomeLines(call, outcome, all), ...settingLines(settings)];
}

export function printOutcome(call: Call, outcome: Outcome, wording: Wording, extra: object = {}): void {
  const isChange = outcome.after !== outcome.before;
  if (call.json)
    return printJson({ ...outcomeJson(call, outcome), ...(wording.isStaged && { staged: isChange }), ...extra });
  printLines(outcomeText(call, outcome, wording));
  if (isChange || outcome.added.length > 0) adviseOnPath(call, outcome);
}

export function lossLines({ commands, services, sonames }: Losses): string[] {
  const line = (what: string, names: string[]): string[] =>
    names.length > 0 ? [` ${paint(1, 'red', '!')} ${what} that disappear: ${plain(names.join(' '))}`] : [];
  return [...line('commands', commands), ...line('services', services), ...line('libraries', sonames)];
}

/**
 * Returns what could not be carried over into the packages that were just made. It prints only what the user can act
 * on, in a package that was asked for or built from a recipe; `info` shows the rest.
 */
export function reportNotes({ root, report }: Call, { added, after }: Outcome): object[] {
  const asked = new Set(after.requests.map((request) => request.fullName));
  const manifests = added.flatMap(({ fullName }) => findWholeManifest(root, fullName) ?? []);
  for (const { fullName, name, notes, origin } of manifests) {
    if (origin === 'debian' && !asked.has(fullName)) continue;
    for (const note of notes.filter(isActionable)) report({ type: 'note', message: `note: ${name}: ${note}` });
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
