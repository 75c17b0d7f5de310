/** The keys of a first recipe that depend on what the source holds: its dependencies, flags and variables. */
import type { Report } from '../../../base/events';
import { sortedUnique } from '../../../base/text';
import { HOST_ARCH } from '../../../store/names';
import type { Root } from '../../../store/root';
import { builderFor } from '../builders';
import { cratesOf } from '../languages/cargo';
import { needsOfSource, type Reading, usesCgo } from '../needs/from-source';
import { type Need, showNeed } from '../needs/need';
import { type Providers, withProviders } from '../needs/providers';
import type { Recipe } from '../recipe';
import type { SourceFolder } from '../source/folder';
import { chooseTool } from '../tools';

export type Settings = Pick<Recipe, 'deps'> & Partial<Pick<Recipe, 'runtime-deps' | 'flags' | 'env'>>;

function dependenciesOf(
  providers: Providers,
  source: SourceFolder,
  reading: Omit<Reading, 'python'>,
  report: Report,
): Settings {
  const python = providers.index.named('python3')[0]?.version ?? '';
  const { build, run, stated } = needsOfSource(source, { ...reading, python });
  const { tools, runtime = [] } = builderFor({ builder: reading.builder, deps: [], steps: [] }, HOST_ARCH);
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

/** Where a Makefile has a variable of its own for a place in /usr, which a build cannot write. */
function makeSettings(source: SourceFolder): Partial<Settings> {
  const text = source
    .files()
    .filter((path) => /^((GNUm|M|m)akefile[\w.]*|\w+\.mk)$/.test(path))
    .map((path) => source.read(path))
    .join('\n');
  const fixed = text.matchAll(
    /^(\w+)[ \t]*[:?]?=[ \t]*(\$[({]DESTDIR[)}])?\/usr((?:\/(?:s?bin|games|man|share|doc|X11R6\/bin)[\w./-]*|\/lib)?)\/?[ \t]*$/gm,
  );
  const flags = [...fixed]
    .filter(
      ([, name = '']) =>
        /dir|prefix|dest|bin$|man|root|install_?top/i.test(name) && !/^(X11|(PREFIX|prefix|DESTDIR)$)/.test(name),
    )
    .map(
      ([, name, staged, below = '']) =>
        `${name}=${staged ? '$DESTDIR' : ''}$PREFIX${below.replace(/^\/man/, '/share/man').replace('/X11R6', '')}`,
    );
  // Before it meant a staging folder, DESTDIR was a name for the prefix.
  if (/^DESTDIR[ \t]*[:?]?=[ \t]*\/usr/m.test(text))
    flags.push(`DESTDIR=$PREFIX${/^DESTDIR.*\/bin\/?\s*$/m.test(text) ? '/bin' : ''}`);
  return flags.length > 0 ? { flags: [...new Set(flags)] } : {};
}

/** The defaults that GCC had when the source was last changed. */
function compilerFlags(source: SourceFolder): { c: string[]; cxx?: string[] } | undefined {
  const code = source.files().filter((path) => /\.(c|cc|cpp|cxx|C)$/.test(path));
  const year = new Date(code.reduce((newest, path) => Math.max(newest, source.timeOf(path)), 0)).getUTCFullYear();
  const rules = source.files().filter((path) => /(^|\/)([Mm]akefile(\.am)?|CMakeLists\.txt|configure\.ac)$/.test(path));
  // An archive that keeps no times has those of 1970 or 1980.
  if (code.length === 0 || year > 2020 || year < 1985) return undefined;
  const both = [
    '-Wl,--no-as-needed',
    ...(rules.some((path) => /-Werror(?![=-])/.test(source.read(path))) ? ['-w'] : []),
  ];
  const c = ['-fcommon', ...(year < 2015 ? ['-fgnu89-inline'] : []), ...both];
  const cxx = ['-std=gnu++14', '-fpermissive', '-Wno-narrowing', ...both];
  return code.some((path) => !path.endsWith('.c')) ? { c, cxx } : { c };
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
    (builder === 'go' && !source.has('go.sum') && !source.has('vendor/modules.txt'));
  const reading = { builder, debianLibraries: wanted.debianLibraries || isUnlocked };
  const { build, run } = needsOfSource(source, { ...reading, python: '' });
  const found =
    build.length + run.length === 0
      ? { deps: [] }
      : await withProviders(root, { report }, (providers) => dependenciesOf(providers, source, reading, report));
  if (!found)
    report({ type: 'warning', message: "Debian's indexes cannot be read, so deps is left for you to fill in" });
  return {
    ...(found ?? { deps: [] }),
    ...(['make', 'autotools', 'cmake'].includes(builder) && { 'compiler-flags': compilerFlags(source) }),
    ...(builder === 'make' && makeSettings(source)),
    ...(builder === 'go' && usesCgo(source) && { env: { CGO_ENABLED: '1' } }),
  };
}
