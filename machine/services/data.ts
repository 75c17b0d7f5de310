/** Finds the data of services, and keeps a package that an update would take away from its data. */
import { lstatSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { ignoring } from '../../base/errors';
import type { Report } from '../../base/events';
import { UNREACHABLE } from '../../base/fs/files';
import { suiteOfLibc } from '../../debian/archive/usual-suite';
import type { Request, Selection } from '../../store/generations';
import { guestsOf } from '../../store/guests';
import { toSystemPath } from '../../store/layout';
import { type Manifest, newestFirst, type PackageSummary } from '../../store/manifest';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { servicesOf } from '../../system/query/losses';
import { type Candidate, select } from '../../system/resolve/selection';

const DATA_FOLDER = /^\/(var\/(lib|spool)|srv)\/[^/]+$/;

/** postgresql-15 has the stem postgresql and the series 15. */
function splitName(name: string): { stem: string; series: string | undefined } {
  const [, stem = name, series] = /^(.+?)-?(\d[\d.]*)$/.exec(name) ?? [];
  return { stem, series };
}

/** A service writes under its own account. What belongs to root is a package's bookkeeping. */
function hasData(folder: string): boolean {
  const names = ignoring(UNREACHABLE, () => readdirSync(folder)) ?? [];
  return names.some((name) => (lstatSync(join(folder, name), { throwIfNoEntry: false })?.uid ?? 0) !== 0);
}

/** No package declares them, so it goes by the package's name, and by the folders that its scripts make. */
export function dataFoldersOf(root: Root, manifest: Manifest): string[] {
  const { name, setUp } = manifest;
  const { stem, series } = splitName(name);
  const isFilled = (folder: string): boolean => hasData(join(root.path, folder));
  const ofSeries = `/var/lib/${stem}/${series}`;
  const made = setUp?.simulated.flatMap((path) => toSystemPath(path)?.match(DATA_FOLDER)?.[0] ?? []) ?? [];
  const named = [name, stem, stem.split('-')[0]].map((each) => `/var/lib/${each}`);
  const folders = series && isFilled(ofSeries) ? [ofSeries] : [...new Set([...named, ...made])].filter(isFilled);
  return folders.length > 0 && (setUp || servicesOf(root, manifest).length > 0) ? folders : [];
}

/** Whether the user has not given it up: what needed it is still asked for, or it has been kept before. */
function leavesUnasked(root: Root, { fullName }: Manifest, before: Selection, after: Selection): boolean {
  const own = before.requests.find((request) => request.fullName === fullName);
  if (own) return own.query === fullName || guestsOf([own]).length > 0;
  const asked = new Set(after.requests.map((request) => request.fullName));
  const stillAsked = new Set(after.packages.flatMap((each) => (asked.has(each.fullName) ? each.name : [])));
  return before.requests.some((request) => {
    const needing = findWholeManifest(root, request.fullName);
    return needing !== undefined && stillAsked.has(needing.name) && needing.closure.includes(fullName);
  });
}

function suiteOf(packages: PackageSummary[]): string | undefined {
  const [libc] = packages.filter(({ name }) => name === 'libc6').sort(newestFirst);
  return libc && suiteOfLibc([libc.version]);
}

/** From an earlier release it stays as a guest, and so still gets that release's updates. */
function requestFor({ name, fullName, closure, deb }: Manifest, before: Selection, after: Selection): Request {
  const own = before.requests.find((request) => request.fullName === fullName);
  const suite = deb && suiteOf(before.packages.filter((each) => closure.includes(each.fullName)));
  if (own) return own;
  if (!suite || suite === suiteOf(after.packages)) return { query: fullName, fullName, source: { kind: 'store' } };
  return { query: `${name}/${suite}`, fullName, source: { kind: 'debian', suite: { name: suite } } };
}

function warnOfKept({ name }: Manifest, folders: string[], after: Selection, report: Report): void {
  const { stem, series } = splitName(name);
  const successor = after.packages.find((each) => series && each.name !== stem && splitName(each.name).stem === stem);
  const move = successor ? `Move that to ${successor.name}` : 'Move or delete that';
  const message = `kept ${name}, which would have gone, since it has data in ${folders.join(' and ')}. ${move}, and then run \`ropkg remove ${name}\``;
  report({ type: 'warning', message });
}

/** `after`, with the services that would otherwise leave their data behind. `known` are packages that the store may lack. */
export function keepServicesWithData(
  root: Root,
  { before, after, known }: { before: Selection; after: Selection; known: Candidate[] },
  report: Report,
): Selection {
  const staying = new Set(after.packages.flatMap(({ name, rules }) => [name, ...(rules?.replaces ?? [])]));
  const leaving = before.packages.flatMap(({ name, fullName }) =>
    staying.has(name) ? [] : (findWholeManifest(root, fullName) ?? []),
  );
  const withData = leaving.filter((each) => dataFoldersOf(root, each).length > 0);
  if (withData.length === 0) return after;
  const others = after.packages.flatMap(({ fullName }) => findWholeManifest(root, fullName) ?? []);
  const lookedAfter = new Set(others.flatMap((each) => dataFoldersOf(root, each)));
  const kept: Request[] = [];
  for (const manifest of withData.filter((each) => leavesUnasked(root, each, before, after))) {
    const folders = dataFoldersOf(root, manifest).filter((folder) => !lookedAfter.has(folder));
    if (folders.length === 0) continue;
    warnOfKept(manifest, folders, after, report);
    kept.push(requestFor(manifest, before, after));
  }
  return kept.length > 0 ? select(root, after, [...after.requests, ...kept], known) : after;
}
