/** Makes one of conda-forge's packages, with all that it needs from there, into a tree that can become a package. */
import { existsSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { RopkgError } from '../../base/errors';
import { parseJson } from '../../base/formats';
import { ifPresent, listIfPresent, readIfPresent, removeFile } from '../../base/fs/files';
import * as z from '../../base/zod';
import type { Root } from '../../store/root';
import { programIn } from '../prebuilt/programs';
import { parseFile } from './files';
import { type Layout, linkEnvironment } from './link';

const recordSchema = z.object({
  name: z.string(),
  extracted_package_dir: z.string(),
  paths_data: z._default(
    z.object({
      paths: z.array(
        z.object({ _path: z.string(), sha256: z.optional(z.string()), sha256_in_prefix: z.optional(z.string()) }),
      ),
    }),
    { paths: [] },
  ),
});

/** What micromamba notes of each package that it has laid out. */
type LinkRecord = z.infer<typeof recordSchema>;

/** These name the time and the folder of this run, or serve only conda's own tests. */
const LEFT_OUT = ['conda-meta', 'etc/conda/test-files'];

/** In the header of Python's bytecode (PEP 552): the source is not to be checked. */
const UNCHECKED_BYTECODE = 1;

export interface Environment {
  folder: string;
  summary: string;
  /** The paths of the package's own programs. Those of its dependencies are for its use alone. */
  commands: string[];
  /** The packages whose link scripts were not run. */
  unlinked: string[];
}

function readRecords(folder: string): LinkRecord[] {
  const paths = listIfPresent(join(folder, 'conda-meta'))
    .filter((name) => name.endsWith('.json'))
    .sort()
    .map((name) => join(folder, 'conda-meta', name));
  return paths.map((path) => parseJson(path, recordSchema, readFileSync(path, 'utf8')));
}

function pathsOf({ paths_data }: LinkRecord): string[] {
  return paths_data.paths.map(({ _path }) => _path);
}

function summaryOf(record: LinkRecord): string {
  const path = join(record.extracted_package_dir, 'info/about.json');
  const { summary } = parseJson(path, z.custom<{ summary?: unknown }>(), readIfPresent(path) ?? '{}');
  return typeof summary === 'string' ? summary.replace(/\s+/g, ' ').trim().slice(0, 200) : '';
}

/** bin/ may also hold scripts for Windows, and files that a shell is to source. */
function isCommand(file: string, arch: string): boolean {
  const kind = existsSync(file) && statSync(file).isFile() && programIn(file, file, arch)?.kind;
  return kind === 'native' || kind === 'script';
}

/** A package without programs may stand for the one that has the command of its name. */
function commandsOf(folder: string, record: LinkRecord, arch: string): string[] {
  const own = pathsOf(record).filter((path) => /^s?bin\/[^./][^/]*$/.test(path));
  const candidates = own.length > 0 ? own : [`bin/${record.name}`];
  return candidates.filter((path) => isCommand(join(folder, path), arch)).sort();
}

/** The static form of a dependency's shared library is only for building against that dependency. */
function dropStaticLibraries(folder: string, dependencies: LinkRecord[]): void {
  for (const path of dependencies.flatMap(pathsOf)) {
    const isStatic = /^lib\/[^/]+\.a$/.test(path);
    if (isStatic && existsSync(join(folder, path.replace(/a$/, 'so')))) removeFile(join(folder, path));
  }
}

/**
 * Python's bytecode names the time of its source, which an image does not keep. Python would compile every module at
 * every start, so the bytecode is marked as always valid. That of a source which names the prefix is out of date, and goes.
 */
function settleBytecode(folder: string, records: LinkRecord[]): void {
  const files = records.flatMap(({ paths_data }) => paths_data.paths);
  const relocated = new Set(files.filter((each) => each.sha256 !== each.sha256_in_prefix).map(({ _path }) => _path));
  for (const { _path: path } of files) {
    // Before Python 3.7 the header had no flags.
    const module = /^(.+)\.cpython-3(?:[7-9]|\d\d)\b.*\.pyc$/.exec(basename(path))?.[1];
    const bytes = module ? ifPresent(() => readFileSync(join(folder, path))) : undefined;
    if (!bytes || bytes.length < 16) continue;
    // It is a hard link into the cache.
    removeFile(join(folder, path));
    if (relocated.has(join(dirname(dirname(path)), `${module}.py`))) continue;
    bytes.writeUInt32LE(UNCHECKED_BYTECODE, 4);
    writeFileSync(join(folder, path), bytes);
  }
}

/** `layout.files` must have the package `name`. */
export async function makeEnvironment(
  root: Root,
  name: string,
  layout: Layout,
  workspace: string,
): Promise<Environment> {
  // Where two packages have one path, the later wins.
  const isAsked = (file: string): number => Number(parseFile(file).name === name);
  const files = layout.files.toSorted((a, b) => isAsked(a.file) - isAsked(b.file));
  const folder = await linkEnvironment(root, { ...layout, files }, workspace);
  const records = readRecords(folder);
  const asked = records.find((record) => record.name === name);
  if (!asked) throw new RopkgError('invalid', `its files hold no package named ${name}`);
  dropStaticLibraries(
    folder,
    records.filter((record) => record !== asked),
  );
  settleBytecode(folder, records);
  for (const path of LEFT_OUT) rmSync(join(folder, path), { recursive: true, force: true });
  const hasLinkScript = (record: LinkRecord): boolean =>
    pathsOf(record).some((path) => /^bin\/\..+-(pre|post)-link\.sh$/.test(path));
  return {
    folder,
    summary: summaryOf(asked),
    commands: commandsOf(folder, asked, layout.arch),
    unlinked: records.filter(hasLinkScript).map((record) => record.name),
  };
}
