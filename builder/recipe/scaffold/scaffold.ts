/** Writes a first recipe by looking at a source. */
import { copyFileSync, existsSync, lstatSync, mkdtempSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join, relative, resolve } from 'node:path';
import querystring from 'node:querystring';
import { cannot, RopkgError } from '../../../base/errors';
import type { Report } from '../../../base/events';
import { makeFolder, removeTree } from '../../../base/fs/files';
import { creating } from '../../../base/fs/umask';
import { runTool } from '../../../base/process/tools';
import { toTomlLines } from '../../../base/toml/write';
import { withPins } from '../../../store/locking';
import { NAME } from '../../../store/names';
import { Root } from '../../../store/root';
import { toolchainId } from '../batch';
import { Blobs } from '../blobs';
import type { Fetching } from '../host-tools';
import { newestTag } from '../outdated';
import { RECIPE_FILE, type Recipe, readRecipe, type Source } from '../recipe';
import { archiveKind, writeAsTar } from '../source/archive';
import { download } from '../source/fetch';
import { SourceFolder } from '../source/folder';
import { fetchCommit, listTags } from '../source/git';
import { builderOf, nameAndVersion, summaryOf, unknownBuildSystem } from './identity';
import { makeNpmLock, NPM_LOCK } from './npm-lock';
import { type Looking, readAsPrebuilt } from './prebuilt';
import { type Settings, settingsOf } from './settings';

const GIT_ADDRESS = /^(git|ssh):\/\/|^[\w.-]+@[\w.-]+:|\.git\/?$/;

export interface ScaffoldOptions {
  /** The recipe goes into a new folder of this one. */
  parent: string;
  name: string | undefined;
  /** Take crates and Go modules from Debian, and not by the project's lock file. */
  debianLibraries: boolean;
  dryRun: boolean;
  report: Report;
}

interface Obtained {
  /** For `[source]`, unless it is a folder. */
  where?: Source;
  /** The digest of an archive of it. */
  blob?: string;
  label: string;
}

async function obtain(fetching: Fetching, source: string): Promise<Obtained> {
  const { blobs } = fetching;
  if (GIT_ADDRESS.test(source)) {
    const git = existsSync(source) ? resolve(source) : source;
    const tags = await listTags(fetching, git, '.');
    const { version, commit = tags.get('HEAD') } = newestTag(tags) ?? {};
    if (!commit) throw new RopkgError('not-found', 'it has no commit');
    const name = basename(git.replace(/\/?\.git\/?$/, '').replaceAll(':', '/'));
    return {
      where: { git, commit },
      blob: await fetchCommit(fetching, { git, commit }, '.'),
      label: version ? `${name}-${version}` : name,
    };
  }
  if (/^https?:\/\//.test(source) && URL.canParse(source)) {
    const { href, pathname } = new URL(source);
    const sha256 = await blobs.add((path) => download(href, path));
    return { where: { url: href, sha256 }, blob: sha256, label: querystring.unescape(basename(pathname)) };
  }
  const label = basename(resolve(source));
  if (statSync(source).isDirectory()) return { label };
  const sha256 = await blobs.add(async (path) => copyFileSync(source, path));
  return { where: { path: label, sha256 }, blob: sha256, label };
}

/** Returns the single top folder, if there is one. Undefined if the file is no archive. */
async function unpack(archive: string, name: string, scratch: string): Promise<string | undefined> {
  const kind = await archiveKind(archive, name);
  if (kind === undefined) return undefined;
  const tar = kind === '' || kind === '.lz' || kind === '.Z' ? archive : join(scratch, 'tar');
  const folder = makeFolder(join(scratch, 'source'));
  if (tar !== archive) await writeAsTar(archive, name, kind as Exclude<typeof kind, '.lz' | '.Z'>, tar);
  await runTool('tar', [
    '--force-local',
    '--no-same-owner',
    '--no-same-permissions',
    ...(kind === '.lz' ? ['--xz'] : []),
    '-xf',
    tar,
    '-C',
    folder,
  ]);
  const tops = readdirSync(folder).map((each) => join(folder, each));
  return tops.length === 1 && lstatSync(tops[0] as string).isDirectory() ? (tops[0] as string) : folder;
}

function checkName(name: string): void {
  if (!NAME.test(name))
    throw new RopkgError('usage', `${JSON.stringify(name)} is not a package name`, { hint: 'give one with --name.' });
}

/** What a source shows of its recipe. */
interface Findings {
  name: string;
  version: string;
  builder: Recipe['builder'];
  settings: Settings;
}

async function examine(
  looking: Looking,
  source: string,
  { where, blob, label }: Obtained,
  files: SourceFolder | undefined,
  { name, debianLibraries }: ScaffoldOptions,
): Promise<Findings> {
  const builder = files && builderOf(files);
  // npm's registry also carries programs that are built already.
  if (!where?.git && (builder === undefined || builder === 'npm')) {
    const from = where?.url ? { url: where.url, sha256: where.sha256 } : { path: source };
    const prebuilt = await readAsPrebuilt(looking, { from, name }, builder !== undefined);
    if (prebuilt) return { ...prebuilt, builder: 'prebuilt', settings: { deps: [], 'runtime-deps': prebuilt.needs } };
  }
  if (!files) {
    throw new RopkgError('invalid', 'it is not a tar or zip file, nor a program', {
      hint: 'write the recipe by hand, with builder = "steps".',
    });
  }
  if (!builder) throw unknownBuildSystem(files);
  const top = basename(files.path);
  const guessed = nameAndVersion(files, blob && !['source', 'package'].includes(top) ? [label, top] : [label]);
  const settings = await settingsOf(looking.root, files, { builder, debianLibraries }, looking.report);
  return { name: name ?? guessed.name, version: guessed.version, builder, settings };
}

async function writeRecipe(
  fetching: Fetching,
  looking: Looking,
  source: string,
  options: ScaffoldOptions,
): Promise<{ path: string; text: string }> {
  const { blobs } = fetching;
  const { scratch } = looking;
  if (options.name !== undefined) checkName(options.name);
  const obtained = await obtain(fetching, source);
  const { where, blob, label } = obtained;
  const unpacked = blob ? await unpack(blobs.path(blob), label, scratch) : source;
  const files = unpacked === undefined ? undefined : new SourceFolder(unpacked);
  const { name, version, builder, settings } = await examine(looking, source, obtained, files, options);
  checkName(name);
  const folder = resolve(options.parent, name);
  const path = join(folder, RECIPE_FILE);
  if (existsSync(path)) throw new RopkgError('conflict', `${path} exists already`);
  // A plain name would mean this recipe itself.
  for (const list of [settings.deps, settings['runtime-deps'] ?? []])
    if (list.includes(name)) list[list.indexOf(name)] = `debian/${name}`;
  const format = JSON.stringify(settings).includes('$') || (builder === 'go' && settings.flags) ? 2 : undefined;
  const summary = (files && summaryOf(files)) ?? name;
  const fields = { format, name, version, revision: 1, summary, builder, ...settings };
  const lock = files && builder === 'npm' && !options.dryRun ? await makeNpmLock(fetching, files, scratch) : undefined;
  const origin = toTomlLines(where ?? { path: relative(folder, source) || '.' });
  const text = `${toTomlLines(fields)}\n[source]\n${origin}${lock ? `\n[[sources]]\n${toTomlLines({ path: NPM_LOCK })}` : ''}`;
  if (options.dryRun) return { path, text };
  makeFolder(folder);
  if (where?.path && blob) copyFileSync(blobs.path(blob), join(folder, where.path));
  if (lock) creating(path, () => writeFileSync(join(folder, NPM_LOCK), lock));
  creating(path, () => writeFileSync(path, text));
  return { path: readRecipe(path).file.path, text };
}

/** `source` is an archive's URL or path, a folder, or the address of a git repository. */
export async function scaffold(
  root: Root,
  source: string,
  options: ScaffoldOptions,
): Promise<{ path: string; text: string }> {
  const { dryRun, report } = options;
  const scratch = mkdtempSync(join(tmpdir(), 'ropkg-scaffold-'));
  try {
    // A dry run has to look at the source too, but keeps no copy.
    const downloads = dryRun ? new Root(scratch) : root;
    const blobs = new Blobs(downloads);
    const looking = { root, downloads, scratch, report };
    return await withPins(
      root,
      (pins) => writeRecipe({ root, blobs, report, pins, toolchain: toolchainId() }, looking, source, options),
      dryRun,
    );
  } catch (error) {
    throw cannot(`write a recipe for ${source}`, error);
  } finally {
    removeTree(scratch);
  }
}
