/** Reads a repository of distri. It has no index, and no digests: they are noted when an image first arrives. */

import { closeSync, openSync, statSync } from 'node:fs';
import { cannot, RopkgError } from '../../base/errors';
import { withFile, writeFully } from '../../base/files';
import { sha256OfFile } from '../../base/hash';
import { mapParallel } from '../../base/parallel';
import { fromBytes } from '../../base/text';
import { findInode } from '../../squashfs/content';
import { withImage } from '../../squashfs/reader';
import { type DistriMeta, distriManifest, MAX_META, META_ENDING, parseDistriMeta } from '../../store/distri';
import { DOWNLOADS, findMissing } from '../../store/installer';
import { exclusively, type Pins, writerLocks } from '../../store/locking';
import { MAX_CLOSURE, type Manifest } from '../../store/manifest';
import { HOST_ARCH, matches, type Query, readingsOf } from '../../store/names';
import { findWholeManifest } from '../../store/packages';
import { seal } from '../../store/seal';
import { admit, discard, type Staged, stage, stagingPath } from '../../store/staging';
import { type Entry, imagePath, type Member } from '../format/schema';
import { get, getBytes } from '../transport';
import type { Mirrors } from './failover';
import type { ClientOptions, Installed, InstallPlan, Repository, RepositorySpec } from './repository';

/** Nothing says how large an image is. distri's largest has under 2 GB. */
const MAX_IMAGE = 16 * 2 ** 30;

interface Download {
  draft: Manifest;
  path: string;
}

function commandsIn(path: string): string[] {
  return withImage(path, (image) => {
    const bin = findInode(image, 'bin');
    return bin?.kind === 'directory' ? image.list(bin).map(({ name }) => fromBytes(name)) : [];
  });
}

export class DistriRepository implements Repository {
  readonly spec: RepositorySpec;
  readonly mirrors: Mirrors;
  readonly label: string;
  readonly missHint: string;
  readonly #options: ClientOptions;
  readonly #metas = new Map<string, DistriMeta>();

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
    const meta = await this.#meta(name).catch((error: unknown) => {
      if (error instanceof RopkgError && error.code === 'not-found') return undefined;
      throw error;
    });
    if (!meta) return [];
    const manifest = distriManifest(isFull ? name : `${name}-${meta.version}`, meta);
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
    return [...found.values()].map((manifest) => {
      const closure = new Set(manifest.closure);
      for (const each of closure) for (const next of found.get(each)?.closure ?? []) closure.add(next);
      return { ...manifest, closure: [...closure].sort() };
    });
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

  /** distri publishes no lists of names, commands or files. */
  async extra(): Promise<Buffer> {
    return Buffer.alloc(0);
  }

  async groupPart(): Promise<undefined> {
    return undefined;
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
    const [locks, stop] = [writerLocks(root), new AbortController()];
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
    const commands = await this.mirrors.try(
      imagePath(draft.fullName),
      async (target) => {
        const fd = openSync(path, 'w', 0o644);
        let size = 0;
        const write = (chunk: Buffer): void => {
          writeFully(fd, chunk, size);
          size += chunk.length;
        };
        await get({ ...target, start: 0, limit: MAX_IMAGE, signal, write }).finally(() => closeSync(fd));
        try {
          return commandsIn(path);
        } catch (error) {
          throw error instanceof RopkgError
            ? error.reworded(error.message.replace(` ${path}`, ''), { hint: undefined })
            : error;
        }
      },
      { signal },
    );
    const manifest = { ...draft, commands, size: statSync(path).size, sha256: await sha256OfFile(path) };
    withFile(path, 'r', (fd) => seal(fd, manifest, 'this-boot'));
    return stage(manifest, path);
  }

  async #meta(name: string): Promise<DistriMeta> {
    const path = `pkg/${name}${META_ENDING}`;
    const read = (): Promise<DistriMeta> =>
      this.mirrors.try(path, async (target) =>
        parseDistriMeta(path, String(await getBytes({ ...target, start: 0, limit: MAX_META }))),
      );
    const meta = this.#metas.get(name) ?? (await read());
    this.#metas.set(name, meta);
    return meta;
  }
}
