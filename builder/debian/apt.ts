/** Runs apt with a state folder of its own. apt fetches the indexes, checks their signatures, and downloads. */
import { existsSync, readdirSync, renameSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { listIfPresent, makeFolder, readIfPresent, removeTree, uniqueSuffix, writeAtomically } from '../../base/files';
import { sha256 } from '../../base/hash';
import { readTyped } from '../../base/text';
import { runTool, startTool } from '../../base/tools';
import type { Deb } from './control';

/** Keeps a command line well under the kernel's limit. */
const FILES_PER_CALL = 500;

/** Indexes are read again after this long. */
export const MAX_INDEX_AGE: number = 24 * 3600 * 1000;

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

export interface IndexFile {
  path: string;
  uri: string;
  /** What the `Filename` fields are relative to. */
  base: string;
  /** From a suite that asks not to be chosen by itself, such as backports. */
  manual: boolean;
}

/** The host's sources, as far as needed to notice that they have changed. */
function hostSources(): string {
  const files = [
    '/etc/apt/sources.list',
    ...listIfPresent('/etc/apt/sources.list.d').map((name) => `/etc/apt/sources.list.d/${name}`),
  ];
  return JSON.stringify([
    process.env.APT_CONFIG,
    files.map((file) => [file, statSync(file, { throwIfNoEntry: false })?.mtimeMs]),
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

export class Apt {
  readonly folder: string;
  /** Changes when the sources do. */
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
    this.folder = join(
      cache,
      `apt-${arch}-${this.#sources === undefined ? hostFolder() : sha256(this.#sources).slice(0, 16)}`,
    );
    this.stamp = this.#sources ?? hostSources();
  }

  /** The host's settings stay, for its proxies and keys. Its hooks go: they would act on the host. */
  flags(): string[] {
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
    if (this.#sources !== undefined) {
      const sources = join(this.folder, /^Types:/im.test(this.#sources) ? 'own.sources' : 'own.list');
      if (!existsSync(sources)) writeAtomically(sources, `${this.#sources}\n`);
      Object.assign(settings, { 'Dir::Etc::SourceList': sources, 'Dir::Etc::SourceParts': '/dev/null' });
    }
    return ['-c', file, ...toFlags(settings)];
  }

  /** Returns what went wrong, if anything. apt keeps an index only if its signature is good. */
  update(impatient = false): Promise<string | undefined> {
    return this.#update(impatient ? IMPATIENT : {}, () => {});
  }

  /** Like `update`, but fetches only the Contents files, and into `folder`. */
  async fetchContents(folder: string, report: Report): Promise<string | undefined> {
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

  async #update(settings: Settings, onOutput: (text: string) => void): Promise<string | undefined> {
    const own = toFlags({ 'APT::Update::Error-Mode': 'any', 'pkgCacheFile::Generate': 'false', ...settings });
    const running = startTool('apt-get', [...this.flags(), '-qq', ...own, 'update']);
    running.stdout.on('data', (chunk: Buffer) => onOutput(String(chunk)));
    try {
      await running.finished;
      return undefined;
    } catch (error) {
      if (error instanceof RopkgError && error.code === 'tool-failed') return error.message;
      throw error;
    }
  }

  async hasSources(): Promise<boolean> {
    return (await this.#packageTargets()).trim() !== '';
  }

  /** A line for each index that the sources call for, fetched or not. */
  #packageTargets(): Promise<string> {
    const format = '$(FILENAME)\t$(REPO_URI)\t$(URI)';
    return runTool('apt-get', [
      ...this.flags(),
      'indextargets',
      '--no-release-info',
      '--format',
      format,
      'Created-By: Packages',
    ]);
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
      return { path, uri, base, manual };
    });
  }

  /** Fetches each package to `pathOf` it. apt checks it against the digest from the signed index. */
  async download(debs: Deb[], pathOf: (deb: Deb) => string, report: Report): Promise<void> {
    const partial = makeFolder(join(this.folder, `partial-${uniqueSuffix()}`));
    const sizeOf = (name: string): number => statSync(join(partial, name), { throwIfNoEntry: false })?.size ?? -1;
    let seen = 0;
    const timer = setInterval(() => {
      const total = listIfPresent(partial).reduce((sum, name) => sum + sizeOf(name), 0);
      report({ type: 'advance', amount: total - seen });
      seen = total;
    }, 200);
    report({
      type: 'phase',
      label: 'Fetching from Debian',
      total: debs.reduce((sum, deb) => sum + deb.size, 0),
      unit: 'bytes',
    });
    try {
      for (let at = 0; at < debs.length; at += FILES_PER_CALL) {
        // apt would only link a `file:` source; `copy:` makes a copy that it has checked.
        const triples = debs
          .slice(at, at + FILES_PER_CALL)
          .flatMap((deb) => [
            deb.location.replace(/^file:/, 'copy:'),
            join(partial, deb.sha256),
            `SHA256:${deb.sha256}`,
          ]);
        await runTool('apt-helper', [...this.flags(), '-qq', 'download-file', ...triples]);
      }
    } finally {
      // Also after a failure, so that the next try goes on from here. apt has renamed any that was wrong.
      for (const deb of debs) if (sizeOf(deb.sha256) === deb.size) renameSync(join(partial, deb.sha256), pathOf(deb));
      clearInterval(timer);
      removeTree(partial);
      report({ type: 'done' });
    }
  }
}
