/** The flags that a first recipe needs, for its builder and for the compilers. */
import { posix } from 'node:path';
import { readGoProject } from '../languages/go-files';
import { buildRequirements } from '../languages/python';
import type { Recipe } from '../recipe';
import type { SourceFolder } from '../source/folder';

/** Parts of a project that a package does without, and that often need more than the rest. */
const EXTRA =
  /(^|[_-])(tests?|testing|unit_?tests|examples?|samples|benchmarks?|werror|gtk[_-]doc|docs|documentation)$/i;

function textOf(source: SourceFolder, pattern: RegExp): string {
  return source
    .files()
    .filter((path) => pattern.test(path))
    .map((path) => source.read(path))
    .join('\n');
}

/** Where a Makefile has a variable of its own for a place in /usr, which a build cannot write. */
function forMake(source: SourceFolder): string[] {
  const text = textOf(source, /^((GNUm|M|m)akefile[\w.]*|\w+\.mk)$/);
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
  const [, below] = /^DESTDIR[ \t]*[:?]?=[ \t]*\/usr(?:\/local)?(\S*)/m.exec(text) ?? [];
  return below === undefined ? flags : [...flags, `DESTDIR=$PREFIX${below}`];
}

function forCmake(source: SourceFolder): string[] {
  const text = textOf(source, /^([^/]+\/)?CMakeLists\.txt$/);
  const options = [...text.matchAll(/^\s*option\s*\(\s*(\w+)\s+"[^"]*"\s*([^)\s]*)/gim)].filter(([, name = '']) =>
    EXTRA.test(name),
  );
  const flags = options.flatMap(([, name = '', value = '']) => {
    const wanted = /SKIP|DISABLE|(^|_)NO_|WITHOUT/i.test(name) ? 'ON' : 'OFF';
    return (/^(OFF|FALSE|NO|0|)$/i.test(value) ? 'OFF' : value.toUpperCase()) === wanted ? [] : `-D${name}=${wanted}`;
  });
  return /include\s*\(\s*CTest/i.test(text) ? [...flags, '-DBUILD_TESTING=OFF'] : flags;
}

function forMeson(source: SourceFolder): string[] {
  const options = textOf(source, /^meson(_options\.txt|\.options)$/)
    .split(/^\s*option\s*\(\s*'/m)
    .slice(1);
  return options.flatMap((text) => {
    const name = text.slice(0, text.indexOf("'"));
    const type = /type\s*:\s*'(boolean|feature)'/.exec(text)?.[1];
    const isOn = type && !/value\s*:\s*'?(false|disabled)/.test(text);
    return isOn && EXTRA.test(name) ? `-D${name}=${type === 'boolean' ? 'false' : 'disabled'}` : [];
  });
}

/** Debian has one version of each tool, and it mostly serves where a project has tried only older ones. */
function forPython(source: SourceFolder): string[] {
  return /(<|==|~=)[^;"]*[;"]|"poetry\b(?![-_]core)/.test(JSON.stringify(buildRequirements(source) ?? []))
    ? ['--skip-dependency-check']
    : [];
}

/** The project's programs, if it also has some that are only examples or its own tools. */
function forGo(source: SourceFolder): string[] {
  const isProgram = (text: string): boolean =>
    /^package main\b/m.test(text) &&
    /^func main\(/m.test(text) &&
    !/^\/\/(go:build| \+build).*\b(ignore|tools)\b/m.test(text);
  const files = source
    .files()
    .filter((path) => /(?<!_test)\.go$/.test(path) && !/(^|\/)(vendor|testdata|[_.][^/]*)\//.test(path));
  const all = [...new Set(files.filter((path) => isProgram(source.read(path))).map((path) => posix.dirname(path)))];
  const { isWorkspace, mainFolders } = readGoProject(source);
  const modules = source.files().flatMap((path) => (path.endsWith('/go.mod') ? posix.dirname(path) : []));
  const nested = modules.filter((folder) => !mainFolders.includes(folder)).map((folder) => `${folder}/`);
  const isAside = (folder: string): boolean =>
    /(^|\/)(examples?|samples?|demos?|tests?|bench\w*|internal|scripts?|tools|hack|docs?|contrib|gen\w*)(\/|$)/.test(
      folder,
    ) || nested.some((each) => `${folder}/`.startsWith(each));
  const wanted = all.filter((folder) => !isAside(folder));
  return wanted.length < all.length || isWorkspace
    ? wanted.map((folder) => (folder === '.' ? folder : `./${folder}`))
    : [];
}

export function builderFlags(source: SourceFolder, builder: Recipe['builder']): string[] | undefined {
  const readers: Partial<Record<Recipe['builder'], typeof forMake>> = {
    make: forMake,
    cmake: forCmake,
    meson: forMeson,
    python: forPython,
    go: forGo,
  };
  const flags = [...new Set(readers[builder]?.(source))];
  return flags.length > 0 ? flags : undefined;
}

/** The defaults that GCC had when the source was last changed. */
export function compilerFlags(
  source: SourceFolder,
  builder: Recipe['builder'],
): { c: string[]; cxx?: string[] } | undefined {
  const code = ['make', 'autotools', 'cmake', 'meson'].includes(builder)
    ? source.files().filter((path) => /\.(c|cc|cpp|cxx|C)$/.test(path))
    : [];
  const year = new Date(code.reduce((newest, path) => Math.max(newest, source.timeOf(path)), 0)).getUTCFullYear();
  // An archive that keeps no times has those of 1970 or 1980.
  if (year > 2020 || year < 1985) return undefined;
  const rules = textOf(source, /(^|\/)([Mm]akefile(\.am)?|CMakeLists\.txt|configure\.ac)$/);
  const both = ['-Wl,--no-as-needed', ...(/-Werror(?![=-])/.test(rules) ? ['-w'] : [])];
  const c = ['-fcommon', ...(year < 2015 ? ['-fgnu89-inline'] : []), ...both];
  const cxx = ['-std=gnu++14', '-fpermissive', '-Wno-narrowing', ...both];
  return code.some((path) => !path.endsWith('.c')) ? { c, cxx } : { c };
}
