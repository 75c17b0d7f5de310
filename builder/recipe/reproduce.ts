/** Builds a package again, and compares the result with the one in the store. */
import { explain, RopkgError } from '../../base/errors';
import { sha256 } from '../../base/hash';
import { fromBytes, plural, sortedUnique } from '../../base/text/text';
import { readContent } from '../../squashfs/content';
import { withImage } from '../../squashfs/reader';
import { toSystemPath, tripletOf } from '../../store/layout';
import { HOST_ARCH } from '../../store/names';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import type { Staged } from '../../store/staging';
import { withBuild } from './build';
import type { BuildOptions } from './build-options';
import { sourcePathOf, type Variation } from './build-sandbox';
import { compilerNames, wrappingStep } from './compiler-flags';
import type { Fetching } from './host-tools';
import type { Plan } from './plan';
import { findTools } from './tools';

const WRAPPERS = '/tmp/.remap';
const SHOWN_FILES = 50;
/** Another year, month, day of the week and hour: 400 days, 7 hours and 11 minutes. */
const CLOCK_SHIFT = (400 * 24 + 7) * 3600 + 11 * 60;

/** Debug symbols name the source folder on purpose, so compilers are told to write the usual one. */
function remappingSteps(plan: Plan, folder: string): string[] {
  const map = `${folder}=${sourcePathOf(plan)}`;
  const { c, cxx } = compilerNames(plan.arch);
  return [
    wrappingStep(WRAPPERS, [...c, ...cxx, 'gfortran'], [`-ffile-prefix-map=${map}`, `-fdebug-prefix-map=${map}`]),
    wrappingStep(WRAPPERS, ['rustc'], [`--remap-path-prefix=${map}`]),
    `PATH=${WRAPPERS}:$PATH`,
  ];
}

async function vary(fetching: Fetching, plan: Plan): Promise<Variation> {
  const folder = `${sourcePathOf(plan).slice(0, -plan.tag.length)}${'0'.repeat(plan.tag.length)}`;
  const steps = remappingSteps(plan, folder);
  try {
    const found = await findTools(fetching.root, ['libfaketime'], { ...fetching, dryRun: false });
    const library = `/usr/lib/${tripletOf(HOST_ARCH)}/faketime/libfaketime.so.1`;
    const shift = `export LD_PRELOAD=${library} FAKETIME=+${CLOCK_SHIFT} NO_FAKE_STAT=1 FAKETIME_DONT_FAKE_MONOTONIC=1`;
    return { folder, tools: [found.get('libfaketime') as string], steps: [...steps, shift] };
  } catch (error) {
    if (explain(error)?.code !== 'not-found') throw error;
    fetching.report({
      type: 'warning',
      message: 'the apt sources have no libfaketime, so the two builds are only seconds apart',
    });
    return { folder, tools: [], steps: [...steps, 'sleep 1'] };
  }
}

function contentsOf(path: string): Map<string, string> {
  return withImage(path, (image) => {
    const entries = [...image.walk()].map(([name, inode]): [string, string] => [
      name,
      [inode.kind, inode.mode, inode.kind === 'file' ? sha256(readContent(image, inode)) : inode.target].join(),
    ]);
    return new Map(entries);
  });
}

function differingFiles(root: Root, { manifest, path }: Staged): string[] {
  const stored = findWholeManifest(root, manifest.fullName);
  if (!stored || stored.sha256 === manifest.sha256) return [];
  const first = contentsOf(root.image(manifest.fullName));
  const second = contentsOf(path);
  return sortedUnique([...first.keys(), ...second.keys()])
    .filter((name) => first.get(name) !== second.get(name))
    .map((name) => {
      const only = first.has(name) ? (second.has(name) ? '' : ' (only in the first)') : ' (only in the second)';
      return `${manifest.name}: ${fromBytes(toSystemPath(name) ?? name)}${only}`;
    });
}

/** The store is left as it is, since a full name must always mean the same bytes. Returns an error if they differ. */
export async function buildAgain(
  fetching: Fetching,
  plan: Plan,
  options: BuildOptions,
  varies: boolean,
): Promise<RopkgError | undefined> {
  const { root } = fetching;
  const variation = varies ? await vary(fetching, plan) : undefined;
  const files = await withBuild(root, plan, { ...options, variation }, (staged) =>
    staged.toReversed().flatMap((each) => differingFiles(root, each)),
  );
  if (files.length === 0) return undefined;
  const named = files.slice(0, 3).map((line) => line.replace(/^\S+ | \(only.*/g, ''));
  const message = `${plan.recipe.name} is not reproducible: two builds differ in ${plural(files.length, 'file')}: ${named.join(', ')}${files.length > 3 ? ', ...' : ''}`;
  return new RopkgError('conflict', message, {
    output: files.slice(0, SHOWN_FILES),
    hint: "look in them for the time, the build folder's path or a random value. Steps should take the time from SOURCE_DATE_EPOCH.",
  });
}
