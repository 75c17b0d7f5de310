/** The keys of a first recipe that depend on what the source holds: its dependencies, flags and variables. */
import type { Report } from '../../../base/events';
import { sortedUnique } from '../../../base/text/text';
import { HOST_ARCH } from '../../../store/names';
import type { Root } from '../../../store/root';
import { builderFor } from '../builders';
import { cratesOf } from '../languages/cargo';
import { lacksSums } from '../languages/go';
import { needsOfSource, type Reading, type SourceNeeds, usesCgo } from '../needs/from-source';
import { type Need, showNeed } from '../needs/need';
import { type Providers, withProviders } from '../needs/providers';
import { recipeSchema } from '../recipe';
import type { SourceFolder } from '../source/folder';
import { chooseTool } from '../tools';
import { builderFlags, compilerFlags } from './flags';

export interface Settings {
  deps: string[];
  'runtime-deps'?: string[];
  flags?: string[] | undefined;
  'compiler-flags'?: ReturnType<typeof compilerFlags>;
  env?: Record<string, string>;
}

function dependenciesOf(
  providers: Providers,
  builder: Reading['builder'],
  { build, run, stated }: SourceNeeds,
  report: Report,
): Settings {
  const { tools, runtime = [] } = builderFor(recipeSchema.parse({ name: 'any', version: '0', builder }), HOST_ARCH);
  const unmet = new Set<string>();
  const choose = (needs: Need[], present: Set<string>): string[] => {
    const chosen = new Set<string>();
    for (const need of needs) {
      const names = providers.of(need);
      if (names.length === 0 && stated.includes(need)) unmet.add(showNeed(need));
      if (!names[0] || names.some((name) => present.has(name) || chosen.has(name))) continue;
      chosen.add(names[0]);
    }
    return sortedUnique(chosen);
  };
  const forRunning = choose(run, providers.closureOf(runtime));
  const deps = choose(
    build,
    providers.closureOf([...tools.map((tool) => chooseTool(providers.index, tool)), ...forRunning]),
  );
  if (unmet.size > 0)
    report({
      type: 'warning',
      message: `Debian lacks ${[...unmet].join(', ')}; write a recipe for each, and add it to deps`,
    });
  return { deps, ...(forRunning.length > 0 && { 'runtime-deps': forRunning }) };
}

export async function settingsOf(
  root: Root,
  source: SourceFolder,
  wanted: Omit<Reading, 'python'>,
  report: Report,
): Promise<Settings> {
  const { builder } = wanted;
  // With no lock file, Debian's libraries are the only ones that are pinned.
  const isUnlocked =
    (builder === 'cargo' && !source.has('Cargo.lock') && cratesOf(source).length > 0) ||
    (builder === 'go' && lacksSums(source));
  const reading = { builder, debianLibraries: wanted.debianLibraries || isUnlocked };
  const needs = needsOfSource(source, { ...reading, python: '' });
  // Only Python's requirements depend on a version that the index must tell.
  const needsFor = ({ index }: Providers): SourceNeeds =>
    builder === 'python'
      ? needsOfSource(source, { ...reading, python: index.named('python3')[0]?.version ?? '' })
      : needs;
  const found =
    needs.build.length + needs.run.length === 0
      ? { deps: [] }
      : await withProviders(root, { report }, (providers) =>
          dependenciesOf(providers, builder, needsFor(providers), report),
        );
  if (!found)
    report({ type: 'warning', message: "Debian's indexes cannot be read, so deps is left for you to fill in" });
  return {
    ...(found ?? { deps: [] }),
    flags: builderFlags(source, builder),
    'compiler-flags': compilerFlags(source, builder),
    ...(builder === 'go' && usesCgo(source) && { env: { CGO_ENABLED: '1' } }),
  };
}
