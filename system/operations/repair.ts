/** Gets damaged packages again, and falls back to a whole generation where that fails. */

import { RopkgError } from '../../base/errors';
import { removeFile } from '../../base/fs/files';
import { detectFormat } from '../../mirror/client/detect';
import { IndexedRepository } from '../../mirror/client/indexed';
import { dropIndex, storedPackages } from '../../store/catalog';
import { notifyDaemons } from '../../store/daemons';
import {
  currentNumber,
  type Generation,
  generationFile,
  isMade,
  type MadeSource,
  type Request,
  tryReadGeneration,
} from '../../store/generations';
import { installImages, type Offer } from '../../store/installer';
import { exclusively, type Pins, withPins } from '../../store/locking';
import type { Manifest, PackageSummary } from '../../store/manifest';
import { parseQuery } from '../../store/names';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { findDamageQuickly } from '../../store/seal';
import { type Fault, findFaults, readableGenerations, type Verdict } from '../../store/verify';
import { readConfigIfPresent } from '../config/config';
import { type Context, skipAfterSwitch } from '../context';
import { remake, withRemembered } from '../lock/restore';
import { attempt } from '../resolve/second-try';
import { supplierOf } from '../sources/suppliers';
import { mendFollowedLinks } from './followed-links';
import { runAfterSwitch, switchGeneration } from './switch';

/** A whole manifest has the digest, so then no index is needed, and an expired one does not stand in the way. */
async function offerFrom(
  context: Context,
  indexed: IndexedRepository,
  fullName: string,
  digest: string | undefined,
): Promise<Offer | undefined> {
  let manifest: Manifest | undefined = findWholeManifest(context.root, fullName);
  if (!manifest) {
    const repository = await detectFormat(indexed, context);
    const [entry] = await repository.find(parseQuery(fullName));
    manifest = entry && (await repository.describe(entry)).find((each) => each.fullName === fullName);
  }
  // Every format has an image at the same path.
  return manifest?.sha256 && (digest ?? manifest.sha256) === manifest.sha256 ? indexed.offer({ manifest }) : undefined;
}

async function isWhole(root: Root, fullName: string, digest: string | undefined): Promise<boolean> {
  const manifest = findWholeManifest(root, fullName);
  return (
    manifest !== undefined &&
    (digest ?? manifest.sha256) === manifest.sha256 &&
    !(await findDamageQuickly(root.image(fullName), manifest))
  );
}

/** Takes the very files that the generation records, as its lock does, though the sources may have newer ones. */
async function makeAgain(
  context: Context,
  request: Request,
  source: MadeSource,
  { packages }: Generation,
  pins: Pins,
  causes: string[],
): Promise<void> {
  const closure = findWholeManifest(context.root, request.fullName)?.closure;
  const members = packages.filter(({ fullName }) => closure?.includes(fullName) ?? true);
  const lock = { requests: [request], packages: members };
  const { names } = await supplierOf(source).remake(context, [request], lock, pins, causes);
  if ((names.get(request) ?? request.fullName) !== request.fullName)
    causes.push(`another version of ropkg made ${request.fullName}; \`ropkg update\` replaces it`);
}

/** Returns the faults that remain. */
export async function repairPackages(context: Context, faults: Fault[]): Promise<Fault[]> {
  const { root, report } = context;
  const generations = readableGenerations(root).reverse();
  const selected = new Map<string, PackageSummary>(
    generations.flatMap(({ packages }) => packages.map((each) => [each.fullName, each])),
  );
  const requests = [
    ...new Map(
      generations.flatMap((each) => each.requests).map((request) => [JSON.stringify(request), request]),
    ).values(),
  ];
  const causes: string[] = [];
  const configured = (await attempt(causes, async () => readConfigIfPresent(root.systemFile).repositories)) ?? [];
  let left = faults;
  const recount = async (): Promise<void> => {
    const whole = await Promise.all(
      left.map(({ fullName }) => isWhole(root, fullName, selected.get(fullName)?.sha256)),
    );
    left = left.filter((_, index) => !whole[index]);
  };
  await withPins(root, async (pins) => {
    for (const { fullName } of faults) {
      const ours = findWholeManifest(root, fullName);
      const installed = selected.get(fullName);
      if (ours && installed && ours.sha256 !== installed.sha256) removeFile(root.manifest(fullName));
    }
    for (const spec of withRemembered(configured, requests)) {
      await attempt(causes, async () => {
        const repository = new IndexedRepository(spec, context);
        for (const { fullName } of left) {
          const offer = await offerFrom(context, repository, fullName, selected.get(fullName)?.sha256);
          await installImages(root, offer ? [offer] : [], pins, report).catch((error: unknown) => {
            // It may lack one package and have the next. But if it cannot be reached, each would wait in vain.
            if (!(error instanceof RopkgError) || !['not-found', 'damaged'].includes(error.code)) throw error;
            causes.push(error.message);
          });
        }
      });
      await recount();
    }
    const isAffected = (top: string): boolean =>
      left.some(({ fullName }) => fullName === top || findWholeManifest(root, top)?.closure.includes(fullName));
    for (const request of requests) {
      if (!isAffected(request.fullName)) continue;
      const holder = generations.find(({ packages }) => packages.some((each) => each.fullName === request.fullName));
      const { source } = request;
      // A generation does not record the tools of a recipe.
      if (isMade(source) && source.kind !== 'recipe' && holder)
        await attempt(causes, () => makeAgain(context, request, source, holder, pins, causes));
      else await remake(context, [request], pins, causes);
      await recount();
    }
  });
  if (left.length > 0) for (const message of new Set(causes)) report({ type: 'warning', message });
  await notifyDaemons(root, report);
  return left;
}

export interface Fallback {
  from: number;
  to: number;
}

/**
 * If the current generation is damaged, makes the last whole one current. system.toml stays as it is, so `apply`
 * returns to what was wanted once that can be fetched.
 */
export async function fallBack(context: Context): Promise<Fallback | undefined> {
  const { root, report } = context;
  const from = currentNumber(root);
  const current = tryReadGeneration(root, from);
  if (current && (await findFaults(root, current.packages)).length === 0) return undefined;
  let to = current ? undefined : 0;
  for (const generation of readableGenerations(root)
    .filter(({ number }) => number < from)
    .reverse()) {
    if ((await findFaults(root, generation.packages)).length > 0) continue;
    to = generation.number;
    break;
  }
  // With nothing whole to go to, the packages that are whole in this generation still serve.
  if (to === undefined) return undefined;
  const target = to;
  const where = target === 0 ? 'no generation is current now' : `fell back to generation ${target}`;
  await switchGeneration(context, (switchTo) => {
    switchTo(target);
    report({
      type: 'warning',
      message: `generation ${from} is damaged and cannot be repaired; ${where}. \`ropkg apply\` tries again.`,
    });
  });
  return { from, to: target };
}

export interface Repairs {
  repaired: string[];
  /** Damaged packages that no generation has. */
  removed: string[];
  left: Fault[];
  fallback: Fallback | undefined;
}

/** Mends what `verifyStore` found and any symlinks that a copy followed, and rebuilds the index. */
export async function repairStore(context: Context, { faults, generations }: Verdict): Promise<Repairs> {
  const { root } = context;
  mendFollowedLinks(root);
  const remaining = faults.length > 0 ? await repairPackages(context, faults) : [];
  // The boot menu is brought in line below, when the damaged generations are gone.
  const fallback = await fallBack({ ...context, afterSwitch: skipAfterSwitch });
  const removed = exclusively(root, () => {
    for (const number of generations) if (number !== currentNumber(root)) removeFile(generationFile(root, number));
    const selected = new Set(
      readableGenerations(root).flatMap(({ packages }) => packages.map((each) => each.fullName)),
    );
    const unused = remaining.map(({ fullName }) => fullName).filter((fullName) => !selected.has(fullName));
    for (const fullName of unused) for (const file of [root.manifest(fullName), root.image(fullName)]) removeFile(file);
    return unused;
  });
  dropIndex(root);
  storedPackages(root);
  await runAfterSwitch(context);
  const repaired = faults.filter((fault) => !remaining.includes(fault)).map(({ fullName }) => fullName);
  return { repaired, removed, left: remaining.filter(({ fullName }) => !removed.includes(fullName)), fallback };
}
