/** Writes a first recipe by looking at a source. */
import { copyFileSync, existsSync, mkdtempSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join, relative, resolve } from 'node:path';
import { cannot, RopkgError } from '../../base/errors';
import { makeFolder, removeTree } from '../../base/files';
import { toTomlLines } from '../../base/toml';
import { runTool } from '../../base/tools';
import { creating } from '../../base/umask';
import { NAME, VERSION } from '../../store/names';
import { Root } from '../../store/root';
import { Blobs } from './blobs';
import { download } from './fetch';
import { RECIPE_FILE, type Recipe, readRecipe } from './recipe';

/** The first file that a source has decides. */
const BUILD_FILES: { file: string; builder: Recipe['builder']; deps?: string[] }[] = [
  { file: 'configure', builder: 'autotools' },
  { file: 'meson.build', builder: 'meson' },
  { file: 'CMakeLists.txt', builder: 'cmake' },
  { file: 'configure.ac', builder: 'autotools', deps: ['autoconf', 'automake', 'libtool'] },
  { file: 'go.mod', builder: 'go' },
  { file: 'Makefile.PL', builder: 'perl' },
  { file: 'Build.PL', builder: 'perl', deps: ['libmodule-build-perl'] },
  { file: 'pyproject.toml', builder: 'python' },
  { file: 'setup.py', builder: 'python' },
  ...['GNUmakefile', 'Makefile', 'makefile'].map((file) => ({ file, builder: 'make' as const })),
];
const PYTHON_BACKENDS = {
  flit_core: 'flit',
  hatchling: 'python3-hatchling',
  poetry: 'python3-poetry-core',
  setuptools_scm: 'python3-setuptools-scm',
};
const SUMMARIES: { file: string; pattern: RegExp }[] = [
  { file: 'PKG-INFO', pattern: /^Summary: (.+)/m },
  { file: 'META.json', pattern: /"abstract"\s*:\s*"([^"]+)"/ },
  { file: 'pyproject.toml', pattern: /^description\s*=\s*"([^"]+)"/m },
  ...['README.md', 'README'].map((file) => ({ file, pattern: /^\s*([A-Z][\w ,'()/+-]{15,100}?)(?:\.\s|\.?$)/m })),
];

interface Inspected {
  /** The single top folder, or the source's own name. */
  top: string;
  /** The files directly in it. */
  files: string[];
  read(file: string): Promise<string>;
}

async function inspect(path: string, name: string): Promise<Inspected> {
  if (statSync(path).isDirectory()) {
    return {
      top: name,
      files: readdirSync(path),
      read: async (file): Promise<string> => readFileSync(join(path, file), 'utf8'),
    };
  }
  const members = (await runTool('tar', ['--force-local', '-tf', path]))
    .split('\n')
    .filter((each) => each && each !== './');
  const tops = new Set(members.map((each) => /^(\.\/)?[^/]*\/?/.exec(each)?.[0] as string));
  const prefix =
    tops.size === 1 && [...tops][0]?.endsWith('/')
      ? ([...tops][0] as string)
      : (/^\.\//.exec(members[0] ?? '')?.[0] ?? '');
  return {
    top: basename(prefix) || name,
    files: members.map((each) => each.slice(prefix.length)),
    read: (file): Promise<string> => runTool('tar', ['--force-local', '-xOf', path, '--', prefix + file]),
  };
}

function splitName(text: string): { name: string; version: string } | undefined {
  const [, name = '', version = ''] =
    /^(.+?)[-_]v?(\d[\w.+~-]*?)(?:\.orig)?(?:\.tar(?:\.\w+)?|\.t[bgx]z2?)?$/.exec(text) ?? [];
  return NAME.test(name) && VERSION.test(version) ? { name: name.toLowerCase(), version } : undefined;
}

async function describe(
  { top, files, read }: Inspected,
  fileName: string,
  chosen: string | undefined,
): Promise<Record<string, unknown> & { name: string }> {
  const { builder, deps = [] } = BUILD_FILES.find(({ file }) => files.includes(file)) ?? {};
  if (!builder)
    throw new RopkgError('invalid', 'it has no file of a build system that ropkg knows', {
      hint: 'write the recipe by hand, with builder = "steps".',
    });
  const guessed = splitName(fileName) ??
    splitName(top) ?? { name: top.toLowerCase().replace(/\.t.*/, ''), version: '0' };
  const name = chosen ?? guessed.name;
  if (!NAME.test(name))
    throw new RopkgError('usage', `${JSON.stringify(name)} is not a package name`, { hint: 'give one with --name.' });
  const project = builder === 'python' && files.includes('pyproject.toml') ? await read('pyproject.toml') : '';
  const backends = Object.entries(PYTHON_BACKENDS).flatMap(([word, tool]) => (project.includes(word) ? tool : []));
  let summary: string | undefined;
  for (const { file, pattern } of SUMMARIES)
    summary ??= files.includes(file) ? pattern.exec(await read(file))?.[1] : undefined;
  return {
    name,
    version: guessed.version,
    revision: 1,
    summary: summary?.trim() ?? name,
    builder,
    deps: [...deps, ...backends],
  };
}

export interface ScaffoldOptions {
  /** The recipe goes into a new folder of this one. */
  parent: string;
  name: string | undefined;
  dryRun: boolean;
}

/** `source` is a URL, a tar file or a folder. */
export async function scaffold(
  root: Root,
  source: string,
  { parent, name, dryRun }: ScaffoldOptions,
): Promise<{ path: string; text: string }> {
  // A dry run has to look at the source too, but keeps no copy.
  const scratch = dryRun ? mkdtempSync(join(tmpdir(), 'ropkg-scaffold-')) : undefined;
  try {
    const blobs = new Blobs(scratch ? new Root(scratch) : root);
    const url = /^https?:\/\//.test(source) && URL.canParse(source) ? new URL(source) : undefined;
    const isFolder = !url && statSync(source).isDirectory();
    const sha256 = isFolder
      ? undefined
      : await blobs.add(async (path) => (url ? download(url.href, path) : copyFileSync(source, path)));
    const fileName = basename(url ? decodeURIComponent(url.pathname) : resolve(source));
    const fields = await describe(await inspect(sha256 ? blobs.path(sha256) : source, fileName), fileName, name);
    const folder = resolve(parent, fields.name);
    const path = join(folder, RECIPE_FILE);
    if (existsSync(path)) throw new RopkgError('conflict', `${path} exists already`);
    const where = url
      ? { url: url.href, sha256 }
      : sha256
        ? { path: fileName, sha256 }
        : { path: relative(folder, source) || '.' };
    const text = `${toTomlLines(fields)}\n[source]\n${toTomlLines(where)}`;
    if (dryRun) return { path, text };
    makeFolder(folder);
    if (sha256 && !url) copyFileSync(blobs.path(sha256), join(folder, fileName));
    creating(path, () => writeFileSync(path, text));
    return { path: readRecipe(path).file.path, text };
  } catch (error) {
    throw cannot(`write a recipe for ${source}`, error);
  } finally {
    if (scratch) removeTree(scratch);
  }
}
