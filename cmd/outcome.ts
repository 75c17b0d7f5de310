/** Renders a change of generation. */

import { plain, plural, showSize } from '../base/text';
import type { PackageSummary } from '../store/manifest';
import { showName, showRelease } from '../store/names';
import { findWholeManifest } from '../store/packages';
import type { Outcome } from '../system/operations/transaction';
import { type Difference, difference, type losses } from '../system/query/difference';
import type { Call } from './call';
import { elapsedSeconds, paint, printJson, printLines } from './output';

export function packageJson({
  fullName,
  name,
  arch,
  version,
  revision,
  tag,
  summary,
  size,
  sha256,
}: PackageSummary): object {
  return { fullName, name, arch, version, revision, tag, summary, size, sha256 };
}

export function differenceJson({ added, removed, changed }: Difference): object {
  return {
    added: added.map(packageJson),
    removed: removed.map(packageJson),
    changed: changed.map(({ from, to }) => ({ from: packageJson(from), to: packageJson(to) })),
  };
}

export function differenceLines({ added, removed, changed }: Difference): string[] {
  const [plus, minus, tilde] = [paint(1, 'green', '+'), paint(1, 'red', '-'), paint(1, 'yellow', '~')];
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

export function printOutcome(
  { json, dryRun }: Call,
  outcome: Outcome,
  { did, would }: Wording,
  extra: object = {},
): void {
  const { before, after, added } = outcome;
  const all = difference(before, after);
  const bytes = added.reduce((sum, each) => sum + each.size, 0);
  if (json) {
    const stored = { packages: added.length, bytes };
    return printJson({
      generation: after.number,
      previous: before.number,
      dryRun: dryRun ?? false,
      ...differenceJson(all),
      stored,
      seconds: elapsedSeconds(),
      ...extra,
    });
  }
  if (after === before && added.length === 0)
    return printLines([`Nothing to do; generation ${after.number} is current`]);
  const count = Math.max(all.added.length + all.changed.length + all.removed.length, added.length);
  const what = `${plural(count, 'package')}${bytes > 0 ? ` (${showSize(bytes)})` : ''}`;
  const headline = dryRun
    ? `Would ${would} ${what}, generation ${after.number}`
    : `${did} ${what} in ${elapsedSeconds().toFixed(2)}s, generation ${after.number}`;
  printLines([headline, ...differenceLines(worthShowing(outcome, all))]);
}

export function lossLines({ commands, sonames }: ReturnType<typeof losses>): string[] {
  const line = (what: string, names: string[]): string[] =>
    names.length > 0 ? [` ${paint(1, 'red', '!')} ${what} that disappear: ${plain(names.join(' '))}`] : [];
  return [...line('commands', commands), ...line('libraries', sonames)];
}

/** Tells what could not be carried over into the packages that were just made. */
export function reportNotes({ root, report }: Call, { added }: Outcome): object[] {
  const notes = added.flatMap(
    ({ fullName, name }) => findWholeManifest(root, fullName)?.notes.map((note) => ({ name, fullName, note })) ?? [],
  );
  for (const { name, note } of notes) report({ type: 'note', message: `note: ${name}: ${note}` });
  return notes;
}
