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
      `apt-${arch}-${this.#sources === undefined ? 'host' : sha256(this.#sources).slice(0, 16)}`,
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
    const settings: Record<string, string> = {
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
      'Acquire::Languages': 'none',
      'Acquire::Retries': '3',
    };
    if (this.#sources !== undefined) {
      const sources = join(this.folder, /^Types:/im.test(this.#sources) ? 'own.sources' : 'own.list');
      if (!existsSync(sources)) writeAtomically(sources, `${this.#sources}\n`);
      Object.assign(settings, { 'Dir::Etc::SourceList': sources, 'Dir::Etc::SourceParts': '/dev/null' });
    }
    return ['-c', file, ...Object.entries(settings).flatMap(([key, value]) => ['-o', `${key}=${value}`])];
  }

  /** Returns what went wrong, if anything. apt keeps an index only if its signature is good. */
  async update(): Promise<string | undefined> {
    const running = startTool('apt-get', [
      ...this.flags(),
      '-qq',
      '-o',
      'APT::Update::Error-Mode=any',
      '-o',
      'pkgCacheFile::Generate=false',
      'update',
    ]);
    running.stdout.resume();
    try {
      await running.finished;
      return undefined;
    } catch (error) {
      if (error instanceof RopkgError && error.code === 'tool-failed') return error.message;
      throw error;
    }
  }

  async indexFiles(): Promise<IndexFile[]> {
    const format = '$(FILENAME)\t$(REPO_URI)\t$(URI)';
    const output = await runTool('apt-get', [
      ...this.flags(),
      'indextargets',
      '--no-release-info',
      '--format',
      format,
      'Created-By: Packages',
    ]);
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
