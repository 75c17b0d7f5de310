/** Which packages of a system have a set-up: scripts that the machine runs once, for what an import could not simulate. */

import { plain } from '../../base/text/text';
import { isBasePackage } from '../../debian/scripts/base-system';
import type { Selection } from '../../store/generations';
import { type Manifest, newestFirst, type SetUp } from '../../store/manifest';
import { HOST_ARCH } from '../../store/names';
import { readManifest } from '../../store/packages';
import { readStep } from '../../store/released-notes';
import type { Root } from '../../store/root';
import { isKernel } from '../../system/config/machine';
import { BASE_NEEDS } from '../../system/lock/additions';

export type WithSetUp = Manifest & { setUp: SetUp };

const SHOWN_STEPS = 5;

/** Leaves out the base system, whose files `pack` and the boot make themselves. `required` names packages of that. */
export function beyondBase(root: Root, { packages }: Selection, required: readonly string[]): Manifest[] {
  return withoutBase(
    packages.map(({ fullName }) => readManifest(root, fullName)),
    required,
  );
}

export function withoutBase(manifests: Manifest[], required: readonly string[]): Manifest[] {
  const names = new Map(manifests.map(({ fullName, name }) => [fullName, name]));
  const tops = manifests.filter(
    (each) => isKernel(each) || isBasePackage(each.name) || [...required, ...BASE_NEEDS].includes(each.name),
  );
  const base = new Set(tops.flatMap(({ closure }) => closure.map((fullName) => names.get(fullName))));
  return manifests.filter(({ name }) => !base.has(name));
}

/** One for each name, and each after the packages that it needs. */
export function inScriptOrder(manifests: Manifest[], { requests }: Selection): Manifest[] {
  const asked = new Set(requests.map(({ fullName }) => fullName));
  const worth = ({ fullName, arch }: Manifest): number => Number(asked.has(fullName)) + 2 * Number(arch === HOST_ARCH);
  const worthiestLast = manifests.toSorted((a, b) => worth(a) - worth(b) || newestFirst(b, a));
  // A package's closure is larger than that of any of its dependencies, so sorting by size puts those first.
  return [...new Map(worthiestLast.map((each) => [each.name, each])).values()].sort(
    (a, b) => a.closure.length - b.closure.length,
  );
}

export function findSetUps(root: Root, selection: Selection, required: readonly string[]): WithSetUp[] {
  const all = inScriptOrder(beyondBase(root, selection, required), selection);
  return all.filter((each): each is WithSetUp => each.setUp !== undefined);
}

/** One step for each program, so that many questions do not crowd out the step that matters. */
export function showSteps({ setUp: { steps } }: Pick<WithSetUp, 'setUp'>): string {
  const ranked = steps.map(readStep).sort((a, b) => Number(a.isVague) - Number(b.isVague));
  const shown = ranked
    .filter((step) => ranked.find(({ topic }) => topic === step.topic) === step)
    .slice(0, SHOWN_STEPS)
    .map(({ words }) => words);
  const more = steps.length > shown.length ? `; and ${steps.length - shown.length} more` : '';
  return plain(shown.join('; ')) + more;
}
