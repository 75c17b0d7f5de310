/** Reads a repository of distri. It has no index, and no digests: they are noted when an image first arrives. */

import { closeSync, openSync, statSync } from 'node:fs';
import { join, posix } from 'node:path';
import { fileURLToPath } from 'node:url';
import { brotliCompressSync } from 'node:zlib';
import { mapParallel } from '../../base/async/parallel';
import { cannot, RopkgError } from '../../base/errors';
import { makeFolder, withFile, writeFully } from '../../base/fs/files';
import { sha256OfFile } from '../../base/hash';
import {
  commandsInImage,
  type DistriMeta,
  distriIdentity,
  distriManifest,
  distriName,
  listDistriIn,
  MAX_META,
  META_ENDING,
  ownName,
  parseDistriMeta,
  withWholeClosures,
} from '../../store/distri';
import { DOWNLOADS, findMissing } from '../../store/installer';
import { exclusively, type Pins, writerLocks } from '../../store/locking';
import { MAX_CLOSURE, type Manifest } from '../../store/manifest';
import { HOST_ARCH, type Identity, matches, type Query, readingsOf } from '../../store/names';
import { findWholeManifest } from '../../store/packages';
import { seal } from '../../store/seal';
import { admit, discard, type Staged, stage, stagingPath } from '../../store/staging';
import { withWorkspace } from '../../store/workspace';
import { DISTRI_LIST, MAX_DISTRI_LIST, parseDistriList } from '../format/distri-list';
import { listFiles } from '../format/file-index';
import { formatNames } from '../format/name-index';
import type { Entry, Member } from '../format/schema';
import { get, getBytes, parseLocation } from '../transport';
import { convertDebugImage, DEBUG_SECTIONS, debugIdentity } from './distri-debug';
import type { Mirrors, Target } from './failover';
import type { ClientOptions, Installed, InstallPlan, Repository, RepositorySpec } from './repository';

/** Nothing says how large an image is. distri's largest has under 2 GB. */
const MAX_IMAGE = 16 * 2 ** 30;

interface Download {
  draft: Manifest;
  path: string;
}

interface Listed extends Identity {
  fullName: string;
  /** In its image. */
  paths(): string[];
}

export const distriImagePath = (fullName: string, section = 'pkg'): string =>
  `${section}/${distriName(fullName)}.squashfs`;

const unlessAbsent = (error: unknown): undefined => {
  if (error instanceof RopkgError && error.code === 'not-found') return undefined;
  throw error;
};

export class DistriRepository implements Repository {
  readonly spec: RepositorySpec;
  readonly mirrors: Mirrors;
  readonly label: string;
  readonly missHint: string;
  readonly #options: ClientOptions;
  readonly #metas = new Map<string, DistriMeta>();
  #listFile: Promise<Buffer | undefined> | undefined;
  #listed: Promise<Listed[] | undefined> | undefined;

  constructor({ spec, mirrors, label }: Pick<Repository, 'spec' | 'mirrors' | 'label'>, options: ClientOptions) {
    this.spec = spec;
    this.mirrors = mirrors;
    this.label = label;
    this.missHint = `${label} has no index, so it was read as one of distri's; check its address.`;
    this.#options = options;
  }

  find(query: Query): Promise<Entry[]> {
    return this.#find(query).catch((error: unknown) => {
      throw cannot(`read ${query.text} from ${this.label}`, error);
    });
  }

  async #find(query: Query): Promise<Entry[]> {
    const arch = query.arch ?? HOST_ARCH;
    const isFull = readingsOf(query.name).length > 0;
    const name = isFull ? query.name : `${query.name}-${arch}`;
    const meta = await this.#meta(name).catch(unlessAbsent);
    if (!meta) return [];
    const manifest = distriManifest(isFull ? name : ownName(`${name}-${meta.version}`), meta);
    this.#metas.set(manifest.fullName, meta);
    return matches(query, manifest) ? [{ ...manifest, bundle: { sha256: '', size: 0 }, added: 0 }] : [];
  }

  /** With no sizes or digests. */
  async describe({ fullName }: Entry): Promise<Manifest[]> {
    const found = new Map<string, Manifest>();
    for (let wanted = [fullName]; wanted.length > 0; ) {
      if (found.size + wanted.length > MAX_CLOSURE)
        throw new RopkgError('too-large', `it has over ${MAX_CLOSURE} packages`);
      const manifests = await mapParallel(wanted, DOWNLOADS, async (each) =>
        distriManifest(each, await this.#meta(each)),
      );
      for (const manifest of manifests) found.set(manifest.fullName, manifest);
      wanted = [...new Set(manifests.flatMap(({ closure }) => closure))].filter((each) => !found.has(each));
    }
    return withWholeClosures([...found.values()]);
  }

  async closure(): Promise<Member[]> {
    throw new RopkgError('usage', `${this.label} is distri's, and has no chunk tables for --lazy`);
  }

  async planInstall(entry: Entry): Promise<InstallPlan> {
    return {
      offers: [],
      installRest: async (pins): Promise<Installed> => this.#install(await this.describe(entry), pins),
    };
  }

  /** The names and commands of the newest releases. */
  async extra(name: string): Promise<Buffer> {
    const listed =
      name === 'names' ? await this.#listOrWarn() : name === 'commands' ? ((await this.#list()) ?? []) : [];
    const newest = [
      ...new Map(
        listed.toSorted((a, b) => a.revision - b.revision).map((each) => [`${each.name} ${each.arch}`, each]),
      ).values(),
    ];
    if (name === 'names') return formatNames(newest.map((each) => ({ ...each, summary: 'from distri' })));
    const lines = newest.flatMap(({ fullName, arch, paths }) =>
      paths().flatMap((path) =>
        /^bin\/[^/\s]+$/.test(path) ? `${posix.basename(path)}\t${arch}\t${fullName}\t\n` : [],
      ),
    );
    return Buffer.from(lines.join(''));
  }

  async groupPart(group: string, key: string): Promise<Buffer | undefined> {
    if (group !== 'files') return undefined;
    const files = (await this.#listOrWarn()).map(({ fullName, paths }) => [
      fullName,
      paths().filter((path) => posix.basename(path) === key),
    ]);
    return brotliCompressSync(JSON.stringify({ format: 1, packages: Object.fromEntries(files) }));
  }

  async installDebugImages(served: Manifest[], pins: Pins): Promise<string[]> {
    const { root } = this.#options;
    const wanted = served.flatMap((manifest) => DEBUG_SECTIONS.map((section) => ({ manifest, section })));
    const found = await mapParallel(wanted, DOWNLOADS, async ({ manifest, section }) => {
      const { fullName } = debugIdentity(manifest, section);
      pins.add([fullName]);
      if (findWholeManifest(root, fullName)) return fullName;
      return withWorkspace(root, async (work) => {
        await this.fetchImage(manifest.fullName, section, join(work, 'image'));
        const staged = await convertDebugImage(manifest, section, join(work, 'image'), makeFolder(join(work, 'files')));
        exclusively(root, () => admit(root, [staged]));
        return fullName;
      }).catch(unlessAbsent);
    });
    return found.filter((fullName) => fullName !== undefined);
  }

  /** Undefined if the repository lacks it. */
  file(path: string, limit: number = MAX_META): Promise<Buffer | undefined> {
    return this.mirrors.try(path, (target) => getBytes({ ...target, start: 0, limit })).catch(unlessAbsent);
  }

  listFile(): Promise<Buffer | undefined> {
    this.#listFile ??= this.file(`pkg/${DISTRI_LIST}`, MAX_DISTRI_LIST);
    return this.#listFile;
  }

  async requireList(): Promise<Listed[]> {
    const listed = await this.#list();
    if (listed) return listed;
    throw new RopkgError('not-found', `${this.label} has no index, nor distri's list of packages, pkg/${DISTRI_LIST}`, {
      hint: 'check its address. `distri mirror` writes that list.',
    });
  }

  /** Returns the image's commands. That it has to be read for those shows that it is an image. */
  fetchImage(fullName: string, section: string, path: string, signal?: AbortSignal): Promise<string[]> {
    const fetch = async (target: Target): Promise<string[]> => {
      const fd = openSync(path, 'w', 0o644);
      let size = 0;
      const write = (chunk: Buffer): void => {
        writeFully(fd, chunk, size);
        size += chunk.length;
      };
      await get({ ...target, start: 0, limit: MAX_IMAGE, signal, write }).finally(() => closeSync(fd));
      try {
        return commandsInImage(path);
      } catch (error) {
        throw error instanceof RopkgError
          ? error.reworded(error.message.replace(` ${path}`, ''), { hint: undefined })
          : error;
      }
    };
    return this.mirrors.try(distriImagePath(fullName, section), fetch, { signal });
  }

  #list(): Promise<Listed[] | undefined> {
    this.#listed ??= this.#readList();
    return this.#listed;
  }

  /** A folder on this machine needs no list. */
  async #readList(): Promise<Listed[] | undefined> {
    const listed = (fullName: string, paths: Listed['paths']): Listed[] => {
      const identity = distriIdentity(fullName);
      return identity ? [{ ...identity, fullName, paths }] : [];
    };
    const bytes = await this.listFile();
    if (bytes) return parseDistriList(bytes).flatMap(({ name, paths }) => listed(ownName(name), () => paths));
    const url = parseLocation(this.spec.urls[0] as string);
    const top = url.protocol === 'file:' ? fileURLToPath(url) : undefined;
    const stored = top ? listDistriIn(join(top, 'pkg')) : [];
    if (!top || stored.length === 0) return undefined;
    return stored.flatMap((fullName) => listed(fullName, () => listFiles(join(top, distriImagePath(fullName)))));
  }

  async #listOrWarn(): Promise<Listed[]> {
    const listed = await this.#list();
    if (!listed)
      this.#options.report({
        type: 'warning',
        message: `${this.label} cannot be searched: it has no index, nor distri's pkg/${DISTRI_LIST}`,
      });
    return listed ?? [];
  }

  /** Adds what the store lacks of these packages, all or none, and returns their real manifests. */
  async #install(drafts: Manifest[], pins: Pins): Promise<Installed> {
    const { root, report, dryRun } = this.#options;
    if (dryRun) return { packages: drafts, added: drafts.filter(({ fullName }) => !findWholeManifest(root, fullName)) };
    pins.add(drafts.map(({ fullName }) => fullName));
    const stored = drafts.flatMap(({ fullName }) => findWholeManifest(root, fullName) ?? []);
    const damaged = await findMissing(
      root,
      stored.map((manifest) => ({ manifest })),
    );
    const kept = stored.filter((each) => !damaged.some(({ manifest }) => manifest === each));
    const missing = drafts.filter((draft) => !kept.some(({ fullName }) => fullName === draft.fullName));
    const locks = writerLocks(root);
    const stop = new AbortController();
    const downloads = missing.map((draft): Download => ({ draft, path: stagingPath(root, locks, draft.fullName) }));
    const download = async ({ draft, path }: Download): Promise<Staged> => {
      const staged = await this.#download(draft, path, stop.signal).catch((error: unknown) => {
        throw cannot(`install ${draft.fullName}`, error);
      });
      report({ type: 'advance', amount: 1, item: draft.name });
      return staged;
    };
    report({ type: 'phase', label: 'Downloading', total: missing.length, unit: 'items' });
    try {
      const staged = await mapParallel(downloads, DOWNLOADS, download, () => stop.abort());
      exclusively(root, () => admit(root, staged));
      const added = staged.map(({ manifest }) => manifest);
      return { packages: [...kept, ...added], added };
    } finally {
      for (const { path } of downloads) discard(path);
      locks.close();
      report({ type: 'done' });
    }
  }

  async #download(draft: Manifest, path: string, signal: AbortSignal): Promise<Staged> {
    const commands = await this.fetchImage(draft.fullName, 'pkg', path, signal);
    const manifest = { ...draft, commands, size: statSync(path).size, sha256: await sha256OfFile(path) };
    withFile(path, 'r', (fd) => seal(fd, manifest, 'this-boot'));
    return stage(manifest, path);
  }

  async #meta(name: string): Promise<DistriMeta> {
    const path = `pkg/${distriName(name)}${META_ENDING}`;
    const read = (): Promise<DistriMeta> =>
      this.mirrors.try(path, async (target) =>
        parseDistriMeta(path, String(await getBytes({ ...target, start: 0, limit: MAX_META }))),
      );
    const meta = this.#metas.get(name) ?? (await read());
    this.#metas.set(name, meta);
    return meta;
  }
}
