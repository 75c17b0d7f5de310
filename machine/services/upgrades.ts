/** Which version of each package the machine's data is ready for, and so whose upgrade steps are still to run. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { ignoring } from '../../base/errors';
import type { Report } from '../../base/events';
import { parseJson } from '../../base/formats';
import { readIfPresent, writeAtomically } from '../../base/fs/files';
import { plural } from '../../base/text/text';
import * as z from '../../base/zod';
import type { Selection } from '../../store/generations';
import { type Manifest, manifestSchema, type PackageSummary } from '../../store/manifest';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { compareVersions } from '../../store/versions';
import type { Candidate } from '../../system/resolve/selection';
import { SET_UP_RECORDS } from '../base/services';
import { inScriptOrder, withoutBase } from './set-ups';

/** By name. A version here never falls, so after a rollback no step runs a second time. */
export type Versions = Map<string, string>;

/** A run of a package's scripts. */
export interface ScriptRun {
  manifest: Manifest;
  /** The version that it follows. Undefined for a set-up. */
  from: string | undefined;
}

const fileOf = (root: Root): string => join(root.path, SET_UP_RECORDS, '.versions');

function raise(versions: Versions, packages: Pick<PackageSummary, 'name' | 'version'>[]): Versions {
  for (const { name, version } of packages)
    if (compareVersions(version, versions.get(name) ?? version) >= 0) versions.set(name, version);
  return versions;
}

/** Earlier releases kept no record. For a package that has none, its version in `earlier` counts. */
export function readVersions(root: Root, earlier?: Selection): Versions {
  const text = ignoring(['EACCES'], () => readIfPresent(fileOf(root))) || '{}';
  const recorded = ignoring(['invalid'], () => parseJson(fileOf(root), z.record(z.string(), z.string()), text));
  return new Map([...raise(new Map(), earlier?.packages ?? []), ...Object.entries(recorded ?? {})]);
}

export function recordVersions(root: Root, versions: Versions, packages: Parameters<typeof raise>[1] = []): void {
  const text = JSON.stringify(Object.fromEntries(raise(new Map(versions), packages)));
  if (text !== readIfPresent(fileOf(root))) writeAtomically(fileOf(root), text, { durable: true });
}

/** What is still to run for these packages, in their order. */
export function findScriptRuns(root: Root, manifests: Manifest[], versions: Versions): ScriptRun[] {
  return manifests.flatMap((manifest): ScriptRun | [] => {
    const { name, version, setUp, hasUpgradeSteps } = manifest;
    if (setUp && !existsSync(join(root.path, SET_UP_RECORDS, name, 'done'))) return { manifest, from: undefined };
    const from = versions.get(name);
    const isUpgrade = from !== undefined && compareVersions(version, from) > 0;
    return isUpgrade && (setUp || hasUpgradeSteps) ? { manifest, from } : [];
  });
}

/** `known` are packages that the store may lack. A dry run of an import does not know their scripts. */
export function announceUpgrades(
  root: Root,
  { before, after, known }: { before: Selection; after: Selection; known: Candidate[] },
  required: string[],
  report: Report,
): void {
  const versions = readVersions(root, before);
  const rising = after.packages.filter(
    ({ name, version }) => compareVersions(version, versions.get(name) ?? version) > 0,
  );
  if (rising.length === 0) return;
  const given = new Map(known.map((each) => [each.fullName, manifestSchema.safeParse(each).data]));
  const manifests = after.packages.flatMap(
    ({ fullName }) => findWholeManifest(root, fullName) ?? given.get(fullName) ?? [],
  );
  const runs = findScriptRuns(root, inScriptOrder(withoutBase(manifests, required), after), versions);
  const shown = runs.flatMap(({ manifest, from }) => (from ? `${manifest.name} ${from} -> ${manifest.version}` : []));
  if (shown.length > 0)
    report({
      type: 'note',
      message: `note: these upgrade steps run once, and a rollback does not undo them: ${shown.join(', ')}`,
    });
  const unseen = rising.filter(({ fullName }) => !manifests.some((each) => each.fullName === fullName));
  if (unseen.length > 0)
    report({
      type: 'note',
      message: `note: ${plural(unseen.length, 'package')} that would be fetched may have upgrade steps, which a rollback does not undo`,
    });
}
