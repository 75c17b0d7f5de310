/** Runs apt with a state folder of its own. apt fetches the indexes, checks their signatures, and downloads. */

import { existsSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { RopkgError } from '../../../base/errors';
import type { Report } from '../../../base/events';
import { makeFolder, readIfPresent, removeFile, uniqueSuffix, writeAtomically } from '../../../base/fs/files';
import { sha256 } from '../../../base/hash';
import { runTool } from '../../../base/process/tools';
import { type ArchiveClient, canChange, type FetchOptions, type IndexFile, type WantedFile } from '../client';
import { maskLogins, withLoginOf } from '../logins';
import { noPreferences, type Preferences } from '../priorities';
import { Release, withoutSignature } from '../release';
import { componentOf, hostSourceFiles, isDeb822 } from '../source-list';
import { downloadFiles } from './download';
import { classifyFailure } from './failures';
import { hostListsHave } from './host-lists';
import { type Policy, readHostPreferences } from './preferences';

/** For a question, which should rather go without an answer than wait long for one. */
const IMPATIENT: Settings = { 'Acquire::Retries': '0', 'Acquire::http::Timeout': '10' };

type Settings = Record<string, string>;

/** The host's sources, as far as needed to notice that they have changed. */
function hostSources(): string {
  return JSON.stringify([
    process.env.APT_CONFIG,
    hostSourceFiles().map((file) => [file, statSync(file, { throwIfNoEntry: false })?.mtimeMs]),
  ]);
}

function toFlags(settings: Settings): string[] {
  return Object.entries(settings).flatMap(([key, value]) => ['-o', `${key}=${value}`]);
}

/** Sources that APT_CONFIG names get a folder of their own, since apt deletes the lists of all others. */
function hostFolder(): string {
  const { APT_CONFIG } = process.env;
  return APT_CONFIG ? `host-${sha256(APT_CONFIG).slice(0, 16)}` : 'host';
}

/** A list of packages that the sources call for, fetched or not. Its addresses have their logins. */
interface Target {
  path: string;
  base: string;
  uri: string;
  /** Its path below the suite's folder. */
  name: string;
  description: string;
}

function toIndexFile({ path, base, uri, name }: Target): IndexFile {
  // apt escapes some characters in addresses and in files' names, so only the number of parts can be relied on.
  const depth = name.split('/').length;
  const stem = join(dirname(path), basename(path).split('_').slice(0, -depth).join('_'));
  const release = [`${stem}_InRelease`, `${stem}_Release`].find(existsSync);
  return {
    path,
    uri: maskLogins(uri),
    base: maskLogins(base),
    suite: maskLogins(`${uri.split('/').slice(0, -depth).join('/')}/`),
    component: componentOf(name),
    release,
    ...new Release(withoutSignature((release && readIfPresent(release)) ?? '')).preference(),
  };
}

export class Apt implements ArchiveClient {
  readonly arch: string;
  readonly folder: string;
  readonly stamp: string;
  readonly #sources: string | undefined;

  /** `sources` is the text of a file of sources. Without it, the host's are used. */
  constructor(cache: string, arch: string, sources: string | undefined) {
    this.arch = arch;
    this.#sources = sources;
    const masked = this.#sources && maskLogins(this.#sources);
    this.folder = join(cache, `apt-${arch}-${masked === undefined ? hostFolder() : sha256(masked).slice(0, 16)}`);
    this.stamp = masked ?? hostSources();
  }

  get #isHost(): boolean {
    return this.#sources === undefined;
  }

  get advice(): string {
    return this.#isHost
      ? "check the host's apt sources and the network, or name others with --sources."
      : 'check the file given with --sources.';
  }

  /** The host's settings stay, for its proxies and keys. Its hooks go: they would act on the host. */
  #flags(): string[] {
    const file = join(this.folder, 'apt.conf');
    const hooks = ['Pre-Invoke', 'Post-Invoke', 'Post-Invoke-Success', 'Post-Invoke-Stats'].map(
      (hook) => `#clear APT::Update::${hook};\n`,
    );
    makeFolder(join(this.folder, 'lists/partial'));
    if (!existsSync(file)) writeAtomically(file, `${hooks.join('')}#clear APT::Architectures;\n`);
    const settings: Settings = {
      'Dir::State': this.folder,
      'Dir::State::Lists': join(this.folder, 'lists'),
      'Dir::State::status': '/dev/null',
      'Dir::Cache': this.folder,
      'Dir::Cache::pkgcache': '',
      'Dir::Cache::srcpkgcache': '',
      'APT::Architecture': this.arch,
      'APT::Architectures::': this.arch,
      'Acquire::GzipIndexes': 'false',
      'Acquire::IndexTargets::deb::Packages::KeepCompressed': 'false',
      // A host with apt-file would have them fetched at every update.
      'Acquire::IndexTargets::deb::Contents-deb::DefaultEnabled': 'false',
      'Acquire::IndexTargets::deb::Contents-deb-legacy::DefaultEnabled': 'false',
      'Acquire::Languages': 'none',
      'Acquire::Retries': '3',
    };
    // The root of a user namespace with one id has no rights to give up, and apt would fail in trying.
    if (readIfPresent('/proc/self/setgroups')?.startsWith('deny')) settings['APT::Sandbox::User'] = 'root';
    if (this.#sources !== undefined) {
      const sources = join(this.folder, this.#sourcesName);
      if (!existsSync(sources)) writeAtomically(sources, `${maskLogins(this.#sources)}\n`);
      Object.assign(settings, { 'Dir::Etc::SourceList': sources, 'Dir::Etc::SourceParts': '/dev/null' });
    }
    return ['-c', file, ...toFlags(settings)];
  }

  /** apt tells the two formats apart by the file's name. */
  get #sourcesName(): string {
    return isDeb822(this.#sources ?? '') ? 'own.sources' : 'own.list';
  }

  /** Gives `use` the flags with which apt sees the sources' logins. They are in a file for this user and this call. */
  async #withLogins<Result>(use: (flags: string[]) => Promise<Result>): Promise<Result> {
    const flags = this.#flags();
    if (this.#sources === undefined || this.#sources === this.stamp) return use(flags);
    const file = join(this.folder, `private-${uniqueSuffix()}-${this.#sourcesName}`);
    writeAtomically(file, `${this.#sources}\n`, { mode: 0o600 });
    try {
      return await use([...flags, ...toFlags({ 'Dir::Etc::SourceList': file })]);
    } finally {
      removeFile(file);
    }
  }

  async update(_report: Report, impatient = false): Promise<RopkgError | undefined> {
    const own = toFlags({
      'APT::Update::Error-Mode': 'any',
      'pkgCacheFile::Generate': 'false',
      // apt would wait for a confirmation, and one given to the host's apt does not reach these lists.
      'Acquire::AllowReleaseInfoChange': 'true',
      ...(impatient && IMPATIENT),
    });
    try {
      await this.#withLogins((flags) => runTool('apt-get', [...flags, '-qq', ...own, 'update']));
      return undefined;
    } catch (error) {
      const failure = classifyFailure(error);
      if (failure === error || !(failure instanceof RopkgError)) throw error;
      return failure;
    }
  }

  async hasSources(): Promise<boolean> {
    return (await this.#targets()).length > 0;
  }

  async indexFiles(): Promise<IndexFile[]> {
    return (await this.#targets()).filter(({ path }) => existsSync(path)).map(toIndexFile);
  }

  async readPreferences(): Promise<Preferences> {
    return this.#isHost ? readHostPreferences(() => this.#policy()) : noPreferences();
  }

  async hostListsHave(name: string, deadline: number): Promise<boolean> {
    return this.#isHost && hostListsHave(name, deadline);
  }

  async fetch(files: WantedFile[], { impatient }: FetchOptions = {}): Promise<void> {
    const needsLogin = files.some(({ uri }) => uri.includes('://***@'));
    const bases = needsLogin ? (await this.#targets()).map(({ base }) => base) : [];
    const own = toFlags({
      ...(impatient && IMPATIENT),
      ...(files.some(({ uri }) => canChange(uri)) && { 'Acquire::http::No-Cache': 'true' }),
    });
    await downloadFiles(
      // apt would only link a `file:` source; `copy:` makes a copy that it has checked.
      files.map((file) => ({ ...file, uri: withLoginOf(bases, file.uri).replace(/^file:/, 'copy:') })),
      { flags: [...this.#flags(), ...own], folder: this.folder },
    );
  }

  async #targets(): Promise<Target[]> {
    const format = '$(FILENAME)\t$(REPO_URI)\t$(URI)\t$(METAKEY)\t$(DESCRIPTION)';
    const query = ['indextargets', '--no-release-info', '--format', format, 'Created-By: Packages'];
    // Given the real folder, apt would first read all its lists, which takes most of a second.
    const noLists = toFlags({ 'Dir::State::Lists': join(this.folder, 'no-lists/') });
    const output = await this.#withLogins((flags) => runTool('apt-get', [...flags, ...noLists, ...query]));
    return output
      .split('\n')
      .filter(Boolean)
      .map((line) => {
        const [file = '', base = '', uri = '', name = '', description = ''] = line.split('\t');
        return { path: join(this.folder, 'lists', basename(file)), base, uri, name, description };
      });
  }

  async #policy(): Promise<Policy> {
    const [text, targets] = await Promise.all([runTool('apt-cache', [...this.#flags(), 'policy']), this.#targets()]);
    return { text, paths: new Map(targets.map(({ description, path }) => [description, path])) };
  }
}
