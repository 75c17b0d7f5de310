/** Reads from a source what it needs in order to build and to run. */
import { cratesOf } from '../languages/cargo';
import { readGoProject } from '../languages/go-files';
import { lockedPackages } from '../languages/npm';
import { buildRequirements, metadataRequirements, requiredNames } from '../languages/python';
import type { Recipe } from '../recipe';
import type { SourceFolder } from '../source/folder';
import { ASIDE, needsOfC } from './from-c';
import { needsOfScript } from './from-scripts';
import { type Need, needsMatching, needsOf, pkgConfigNeeds, showNeed } from './need';

export interface SourceNeeds {
  build: Need[];
  run: Need[];
  /** Those that the source states. The rest are guesses, and nothing is said if Debian lacks one. */
  stated: Need[];
}

export interface Reading {
  builder: Recipe['builder'];
  /** The version of Debian's python3. */
  python: string;
  /** Take crates and Go modules from Debian. */
  debianLibraries: boolean;
}

const MAX_SCRIPTS = 2000;
const MAX_SCRIPT = 2 ** 20;
/** What only a project's developers run. */
const NOT_RUN =
  /(^|\/)(\.\w+|docs?|x?t|inc|ci|build-aux|maint\w*)\/|(^|\/)(test_|conftest|noxfile|tasks\.py|fabfile)|_tests?\.py$/i;

type Table = Record<string, unknown>;

const at = (table: unknown, ...path: string[]): unknown =>
  path.reduce((each, key) => (each as Table | undefined)?.[key], table);
const keysOf = (table: unknown): string[] => Object.keys(table ?? {});
const quotedIn = (text: string): string[] =>
  [...text.matchAll(/"([^"\n]*)"|'([^'\n]*)'/g)].map(([, double, single]) => double ?? single ?? '');

/** A list in setup.cfg, or one in setup.py, which may be that of a variable. */
function setupList(source: SourceFolder, key: string): string[] {
  const script = source.read('setup.py');
  const listOf = (name: string): string | undefined =>
    new RegExp(`\\b${name}['"]?\\s*[=:]\\s*[[(]((?:[^\\][]|\\[[^\\]]*\\])*?)[\\])]\\s*[,)\\n]`).exec(script)?.[1];
  const variable = new RegExp(`\\b${key}\\s*=\\s*(\\w+)`).exec(script)?.[1];
  const listed = listOf(key) ?? (variable && listOf(variable));
  const fromFile = !listed && variable && key === 'install_requires' ? source.read('requirements.txt').split('\n') : [];
  const configured = new RegExp(`^${key}\\s*=(.*(?:\\n[ \\t]+.*)*)`, 'm').exec(source.read('setup.cfg'))?.[1] ?? '';
  return [...quotedIn(listed ?? ''), ...fromFile, ...configured.split('\n')];
}

function ofPython(source: SourceFolder, { python }: Reading): SourceNeeds {
  const project = source.toml('pyproject.toml');
  const named = (...lists: unknown[]): Need[] =>
    needsOf(
      'python',
      lists.flatMap((list) => requiredNames(list, python)),
    );
  const poetry = Object.entries(at(project, 'tool', 'poetry', 'dependencies') ?? {}).flatMap(([name, value]) =>
    name === 'python' || at(value, 'optional') || at(value, 'python') || at(value, 'markers') ? [] : name,
  );
  // Its sections are those of extras and of other platforms.
  const eggFile = source.files().find((path) => /^(src\/)?[^/]+\.egg-info\/requires\.txt$/.test(path)) ?? '';
  const egg = source.read(eggFile).split(/^\[/m)[0]?.split('\n');
  const run = named(
    at(project, 'project', 'dependencies'),
    poetry,
    metadataRequirements(source.read('PKG-INFO')),
    egg,
    setupList(source, 'install_requires'),
  );
  const build = named(buildRequirements(source), setupList(source, 'setup_requires'));
  const script = source.read('setup.py');
  const compiles = /\bExtension\b|ext_modules/.test(script) || at(project, 'tool', 'setuptools', 'ext-modules');
  const isOwn = ({ name }: Need): boolean =>
    source.files().some((path) => new RegExp(`(^|/)${name}(\\.py$|/)`).test(path));
  const guessed = [
    ...needsMatching('python-module', script, /^(?:from|import) +(\w+)/gm).filter((need) => !isOwn(need)),
    ...(compiles
      ? [...needsOf('package', ['g++', 'gcc', 'libc6-dev', 'pkgconf', 'python3-dev']), ...needsOfC(source, 'python')]
      : []),
  ];
  return { build: [...build, ...guessed], run, stated: [...build, ...run] };
}

function ofPerl(source: SourceFolder): SourceNeeds {
  const meta = source.json('META.json');
  const script = source.read('Makefile.PL') || source.read('Build.PL');
  const phase = (name: string): string[] => keysOf(at(meta, 'prereqs', name, 'requires'));
  const inYaml = (key: string): string[] =>
    new RegExp(`^${key}:\\n((?: +.*\\n)*)`, 'm').exec(source.read('META.yml'))?.[1]?.match(/(?<=^ +'?)\w+(::\w+)*/gm) ??
    [];
  const inScript = [
    ...(/\b(?:PREREQ_PM|requires)['"]?\s*=>\s*\{([^}]*)/.exec(script)?.[1]?.match(/\w+(::\w+)*(?=['"]?\s*=>)/g) ?? []),
    ...(`${script}\n${source.read('cpanfile')}`.match(/(?<=^requires[ (]+['"])\w+(::\w+)*/gm) ?? []),
  ];
  const modules = (...lists: string[][]): Need[] =>
    needsOf(
      'perl',
      lists.flat().filter((name) => name !== 'perl'),
    );
  const run = modules(phase('runtime'), inYaml('requires'), inScript);
  const build = modules(phase('configure'), phase('build'), inYaml('configure_requires'));
  const used = modules(script.match(/(?<=^(?:use|require) +)\w+(::\w+)*/gm) ?? []).filter(
    ({ name }) => !source.has(`${name.replaceAll('::', '/')}.pm`),
  );
  return { build: [...build, ...used, ...needsOfC(source, 'perl')], run, stated: [...build, ...run] };
}

/** Debian has a package for each feature that needs more crates, and one for each older series of a crate. */
function ofCargo(source: SourceFolder, { debianLibraries }: Reading): SourceNeeds {
  const crates = debianLibraries ? cratesOf(source) : [];
  const seriesOf = (version: string): string => /\b(0\.\d+|\d+)/.exec(version)?.[1] ?? '';
  const variants = crates.flatMap(({ name, version, features }) =>
    ['default', ...features].map((feature) =>
      `librust-${name}-${seriesOf(version)}+${feature}-dev`.toLowerCase().replaceAll('_', '-'),
    ),
  );
  const stated = needsOf(
    'crate',
    crates.map(({ name, version }) => `${name}@${seriesOf(version)}`.replace(/@$/, '')),
  );
  // A crate whose name ends so binds a library of C.
  const bound = [...source.read('Cargo.lock').matchAll(/^name = "([\w-]+?)[-_]sys"/gm)].flatMap(([, name = '']) =>
    debianLibraries ? [] : [name, `lib${name}`],
  );
  return { build: [...stated, ...needsOf('package', variants), ...needsOf('pkg-config', bound)], run: [], stated };
}

function ofGo(source: SourceFolder, { debianLibraries }: Reading): SourceNeeds {
  const modules = debianLibraries ? readGoProject(source).required.filter(({ isIndirect }) => !isIndirect) : [];
  const stated = needsOf(
    'go',
    modules.map(({ path }) => path),
  );
  return {
    build: [
      ...stated,
      ...(usesCgo(source) ? [...needsOf('package', ['gcc', 'libc6-dev', 'pkgconf']), ...cgoNeeds(source)] : []),
    ],
    run: [],
    stated,
  };
}

function cgoNeeds(source: SourceFolder): Need[] {
  const text = source
    .files()
    .flatMap((path) => (/(?<!_test|_windows|_darwin|bsd)\.go$/.test(path) ? source.read(path) : []))
    .join('\n');
  const lines = text.match(/#cgo (linux )?(pkg-config|LDFLAGS):.*/g)?.join('\n') ?? '';
  return [
    ...(lines.match(/(?<=pkg-config:).*/g) ?? []).flatMap(pkgConfigNeeds),
    ...needsMatching('library', lines, / -l([\w+.-]+)/g),
  ];
}

export function usesCgo(source: SourceFolder): boolean {
  const isPlain = (text: string): boolean => /^import "C"/m.test(text) && !/^\/\/(go:build| \+build)/m.test(text);
  return source
    .files()
    .some(
      (path) =>
        /(?<!_test|_windows|_darwin|bsd)\.go$/.test(path) && !path.startsWith('vendor/') && isPlain(source.read(path)),
    );
}

function ofNpm(source: SourceFolder): SourceNeeds {
  const isAddon = ([path]: [string, unknown]): boolean => /\/(nan|node-addon-api|node-gyp-build|bindings)$/.test(path);
  const compiles = source.has('binding.gyp') || lockedPackages(source).some(isAddon);
  return {
    build: needsOf('package', compiles ? ['g++', 'gcc', 'libc6-dev', 'libnode-dev', 'make', 'python3'] : []),
    run: [],
    stated: [],
  };
}

/** What the source's scripts load, less its own modules. The build's result then depends on those that it installs scripts for. */
function ofScripts(source: SourceFolder): Need[] {
  const files = source.files();
  const own = new Set(
    files.flatMap((path) => [
      ...path.replace(/\.(py|pyx)(\.in)?$/, '').split('/'),
      ...(/[^/]+(\/[^/]+)?\.pm/.exec(path) ?? []).slice(0, 1),
      path.replace(/.*\//, ''),
    ]),
  );
  const isOwn = ({ kind, name }: Need): boolean =>
    own.has(kind === 'perl' ? `${name.split('::').slice(-2).join('/')}.pm` : name);
  const scripts = files.filter(
    (path) => /(^|\/)[^./]+(\.(p[lm]|py))?(\.in)?$/.test(path) && !ASIDE.test(path) && !NOT_RUN.test(path),
  );
  return scripts.slice(0, MAX_SCRIPTS).flatMap((path) => {
    const text = source.read(path, MAX_SCRIPT);
    return [
      ...needsMatching('command', text.slice(0, 200), /^#!.*\b(perl|python3?)\b/g),
      ...needsOfScript(path, text).filter((need) => !isOwn(need)),
    ];
  });
}

export function needsOfSource(source: SourceFolder, reading: Reading): SourceNeeds {
  const readers: Partial<Record<Recipe['builder'], typeof ofPython>> = {
    python: ofPython,
    perl: ofPerl,
    cargo: ofCargo,
    go: ofGo,
    npm: ofNpm,
  };
  const { build, run, stated } = readers[reading.builder]?.(source, reading) ?? {
    build: needsOfC(source, reading.builder),
    run: [],
    stated: [],
  };
  const scripts = ['cargo', 'go', 'npm'].includes(reading.builder) ? [] : ofScripts(source);
  if (scripts.length + build.length > 0 && source.files().some((path) => path.endsWith('.po')))
    build.push(...needsOf('command', ['msgfmt']));
  const isNew = (need: Need): boolean => reading.builder !== 'python' || need.kind !== 'command';
  return {
    build: [...build, ...new Map(scripts.filter(isNew).map((need) => [showNeed(need), need])).values()],
    run,
    stated,
  };
}
