/** Runs apt with a state folder of its own. apt fetches the indexes, checks their signatures, and downloads. */
import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { RopkgError } from '../../../base/errors';
import type { Report } from '../../../base/events';
import {
  listIfPresent,
  makeFolder,
  readIfPresent,
  removeFile,
  uniqueSuffix,
  writeAtomically,
} from '../../../base/fs/files';
import { sha256 } from '../../../base/hash';
import { runTool, startTool } from '../../../base/process/tools';
import { readTyped } from '../../../base/text/text';
import { type ArchiveClient, FileGoneError, type IndexFile, type WantedFile } from '../client';
import { maskLogins, withLoginOf } from '../logins';
import { isDeb822 } from '../source-list';
import { downloadFiles } from './download';

/** For a question, which should rather go without an answer than wait long for one. */
const IMPATIENT: Settings = { 'Acquire::Retries': '0', 'Acquire::http::Timeout': '10' };

/** Where archives keep Contents: Debian's in each component, Ubuntu's in the suite, and a flat one beside Packages. */
const CONTENTS_TARGETS: Record<string, Settings> = {
  'Contents-deb': { MetaKey: '$(COMPONENT)/Contents-$(ARCHITECTURE)', flatMetaKey: 'Contents-$(ARCHITECTURE)' },
  'Contents-deb-legacy': {
    MetaKey: 'Contents-$(ARCHITECTURE)',
    flatMetaKey: 'Contents',
    'Fallback-Of': 'Contents-deb',
  },
};

type Settings = Record<string, string>;

/** Where apt looks unless it is told otherwise. `top` is the root of the machine's files. */
export function hostSourceFiles(top = '/'): string[] {
  const list = join(top, 'etc/apt/sources.list');
  const parts = listIfPresent(`${list}.d`).filter((name) => /\.(list|sources)$/.test(name));
  return [list, ...parts.sort().map((name) => join(`${list}.d`, name))];
}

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

/** The text of one of apt's lists, however it is compressed. */
export async function* readList(path: string): AsyncGenerator<Buffer> {
  const { stdout, finished } = startTool('apt-helper', ['cat-file', path]);
  yield* stdout;
  await finished;
}

export class Apt implements ArchiveClient {
  readonly folder: string;
  readonly stamp: string;
  readonly #arch: string;
  readonly #sources: string | undefined;

  /** With no `sourcesFile`, the host's sources are used. */
  constructor(cache: string, arch: string, sourcesFile: string | undefined) {
    this.#arch = arch;
    this.#sources =
      sourcesFile === undefined
        ? undefined
        : readTyped(sourcesFile)
            .replace(/[ \t]+$/gm, '')
            .replace(/^[ \t]+(?=deb(-src)?\s|#)/gm, '');
    const masked = this.#sources && maskLogins(this.#sources);
    this.folder = join(cache, `apt-${arch}-${masked === undefined ? hostFolder() : sha256(masked).slice(0, 16)}`);
    this.stamp = masked ?? hostSources();
  }

  get isHost(): boolean {
    return this.#sources === undefined;
  }

  get advice(): string {
    return this.isHost
      ? "check the host's apt sources and the network, or name others with --sources."
      : 'check the file given with --sources.';
  }

  readList(path: string): AsyncIterable<Buffer> {
    return readList(path);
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
      'APT::Architecture': this.#arch,
      'APT::Architectures::': this.#arch,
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

  update(_report: Report, impatient = false): Promise<RopkgError | undefined> {
    return this.#update(impatient ? IMPATIENT : {}, () => {});
  }

  async fetchContents(folder: string, report: Report): Promise<RopkgError | undefined> {
    makeFolder(join(folder, 'partial'));
    const settings: Settings = {
      ...IMPATIENT,
      'Dir::State::Lists': folder,
      'APT::Status-Fd': '1',
      'Acquire::IndexTargets::deb::Packages::DefaultEnabled': 'false',
    };
    for (const [target, keys] of Object.entries(CONTENTS_TARGETS)) {
      const names = { ShortDescription: 'Contents', Description: 'Contents', flatDescription: 'Contents' };
      const all = { ...keys, ...names, DefaultEnabled: 'true', KeepCompressed: 'true', KeepCompressedAs: 'gz' };
      for (const [key, value] of Object.entries(all)) settings[`Acquire::IndexTargets::deb::${target}::${key}`] = value;
    }
    let percent = 0;
    report({ type: 'phase', label: 'Fetching Contents', total: 100, unit: 'items' });
    try {
      return await this.#update(settings, (status) => {
        const now = Number([...status.matchAll(/^dlstatus:\d+:(\d+)\./gm)].at(-1)?.[1] ?? percent);
        report({ type: 'advance', amount: now - percent });
        percent = now;
      });
    } finally {
      report({ type: 'done' });
    }
  }

  async #update(settings: Settings, onOutput: (text: string) => void): Promise<RopkgError | undefined> {
    const own = toFlags({
      'APT::Update::Error-Mode': 'any',
      'pkgCacheFile::Generate': 'false',
      // apt would wait for a confirmation, and one given to the host's apt does not reach these lists.
      'Acquire::AllowReleaseInfoChange': 'true',
      ...settings,
    });
    try {
      await this.#withLogins((flags) => {
        const running = startTool('apt-get', [...flags, '-qq', ...own, 'update']);
        running.stdout.on('data', (chunk: Buffer) => onOutput(String(chunk)));
        return running.finished;
      });
      return undefined;
    } catch (error) {
      if (!(error instanceof RopkgError) || error.code !== 'tool-failed') throw error;
      const code = /NO_PUBKEY|not signed|BADSIG/.test(error.message) ? 'signature' : 'network';
      return new RopkgError(code, error.message, { cause: error });
    }
  }

  async hasSources(): Promise<boolean> {
    return (await this.#packageTargets()).trim() !== '';
  }

  /** A line for each index that the sources call for, fetched or not. The addresses have their logins. */
  async #packageTargets(): Promise<string> {
    const format = '$(FILENAME)\t$(REPO_URI)\t$(URI)\t$(DESCRIPTION)';
    const query = ['indextargets', '--no-release-info', '--format', format, 'Created-By: Packages'];
    // apt would first read all its lists, which takes most of a second.
    const lists = join(this.folder, 'lists/');
    const none = join(this.folder, 'no-lists/');
    const output = await this.#withLogins((flags) =>
      runTool('apt-get', [...flags, ...toFlags({ 'Dir::State::Lists': none }), ...query]),
    );
    return output.replaceAll(none, () => lists);
  }

  async indexFiles(): Promise<IndexFile[]> {
    const output = await this.#packageTargets();
    const releases = readdirSync(join(this.folder, 'lists'))
      .filter((name) => /Release$/.test(name))
      .sort((a, b) => b.length - a.length);
    return output.split('\n').flatMap((line) => {
      const [path = '', base = '', uri = ''] = line.split('\t');
      if (!existsSync(path)) return [];
      const release = releases.find((name) => path.includes(`/${name.replace(/(In)?Release$/, '')}`));
      const manual =
        release !== undefined && /^NotAutomatic: yes/m.test(readIfPresent(join(this.folder, 'lists', release)) ?? '');
      return { path, uri: maskLogins(uri), base: maskLogins(base), manual };
    });
  }

  /** What `apt-cache policy` says of the indexes and the pinned versions, untranslated. */
  policy(): Promise<string> {
    return runTool('apt-cache', [...this.#flags(), 'policy'], { env: { ...process.env, LC_ALL: 'C' } });
  }

  /** `policy` names an index by its description. */
  async indexPathsByDescription(): Promise<Map<string, string>> {
    const targets = (await this.#packageTargets()).split('\n').map((line) => line.split('\t'));
    return new Map(targets.map(([path = '', , , description = '']) => [description, path]));
  }

  async fetch(files: WantedFile[]): Promise<void> {
    const needsLogin = files.some(({ uri }) => uri.includes('://***@'));
    const targets = needsLogin ? (await this.#packageTargets()).split('\n') : [];
    const bases = targets.flatMap((line) => line.split('\t')[1] ?? []);
    try {
      await downloadFiles(
        // apt would only link a `file:` source; `copy:` makes a copy that it has checked.
        files.map((file) => ({ ...file, uri: withLoginOf(bases, file.uri).replace(/^file:/, 'copy:') })),
        { flags: this.#flags(), folder: this.folder },
      );
    } catch (error) {
      if (error instanceof RopkgError && /^apt-helper failed.*(404|not found|Failed to stat)/i.test(error.message))
        throw new FileGoneError(error.code, error.message, { cause: error });
      throw error;
    }
  }
}
