/** Keeps a verified copy of another repository. */

import { existsSync, renameSync } from 'node:fs';
import { mapParallel } from '../../base/async/parallel';
import { cannot, RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { listIfPresent, removeFile, writeAtomically } from '../../base/fs/files';
import { DOWNLOADS } from '../../store/installer';
import { digestConflict } from '../../store/packages';
import { COPY_ENDINGS } from '../../store/partials';
import type { Root } from '../../store/root';
import { findDamageQuickly } from '../../store/seal';
import { CheckedFile } from '../../store/staging';
import { findDonors } from '../client/delta';
import type { IndexedRepository } from '../client/indexed';
import type { TrustedIndex } from '../client/trust';
import {
  chunksPath,
  type Entry,
  type Index,
  imagePath,
  type Member,
  metaPath,
  parseBundle,
  parseMeta,
  type Ref,
  shardSchema,
} from '../format/schema';
import { copyCompactForms, downloaderOf } from './compact-copy';
import type { RepositoryFolder } from './folder';
import { findOwnKey, ownKeyLines } from './keys';
import { type Publication, type PublishOptions, publish } from './publish';
import { retireFiles } from './retire';
import { refuseReplacedKey, warnOfOtherKey } from './signer';

export interface Copy extends Omit<Publication, 'key'> {
  /** The key that the copy's index is signed with. */
  key: string | undefined;
  /** Of the images that were, or would be, fetched. */
  bytes: number;
}

class Copier {
  readonly #folder: RepositoryFolder;
  readonly #upstream: IndexedRepository;
  readonly #report: Report;
  readonly #dryRun: boolean;
  readonly #present: string[];

  constructor(folder: RepositoryFolder, upstream: IndexedRepository, report: Report, dryRun: boolean) {
    this.#folder = folder;
    this.#upstream = upstream;
    this.#report = report;
    this.#dryRun = dryRun;
    this.#present = listIfPresent(folder.file('pkg'));
  }

  /** From the folder if it has the file whole, else from upstream. */
  async file(ref: Ref, path: string = metaPath(ref)): Promise<Buffer> {
    const ours = this.#folder.readChecked(ref, path);
    if (ours) return ours;
    const bytes = await this.#upstream.fetchChecked(ref, path);
    if (!this.#dryRun) writeAtomically(this.#folder.file(path), bytes);
    return bytes;
  }

  async lacks(entry: Entry): Promise<boolean> {
    const hasMetadata = this.#folder.has(metaPath(entry.bundle)) && this.#folder.has(chunksPath(entry.fullName));
    return !hasMetadata || this.#lacksImage(entry);
  }

  async copy(entry: Entry, listed: ReadonlySet<string>, signal: AbortSignal): Promise<void> {
    const members = parseBundle(entry, await this.file(entry.bundle));
    const stray = members.find(({ manifest }) => !listed.has(manifest.fullName));
    if (stray) throw new RopkgError('invalid', `it needs ${stray.manifest.fullName}, which the index lacks`);
    const { chunks, manifest } = members.find(({ manifest }) => manifest.fullName === entry.fullName) as Member;
    const table = await this.file(chunks, chunksPath(entry.fullName));
    if (await this.#lacksImage(entry)) {
      const path = this.#folder.file(imagePath(entry.fullName));
      const file = new CheckedFile(path + COPY_ENDINGS.download, entry, (amount) =>
        this.#report({ type: 'advance', amount, item: entry.name }),
      );
      const donors = findDonors(this.#folder.file('pkg'), this.#present, entry);
      const reuse = { chunks, table, donors, closure: manifest.closure, path: path + COPY_ENDINGS.sparse };
      await this.#upstream.fetchImage(entry, file, signal, reuse).finally(() => file.close());
      renameSync(file.path, path);
      removeFile(reuse.path);
    }
  }

  async #lacksImage(entry: Entry): Promise<boolean> {
    return (await findDamageQuickly(this.#folder.file(imagePath(entry.fullName)), entry)) !== undefined;
  }
}

/** A copy takes the upstream's index as it is, with its key and its serial. */
function checkReplacing(folder: RepositoryFolder, old: Index, { index, signer }: TrustedIndex, report: Report): void {
  if (signer) refuseReplacedKey(old, signer);
  const hasOtherKey = signer !== undefined && !folder.isSignedBy([signer, ...index.rotations.map(({ from }) => from)]);
  if (old.serial > index.serial) {
    const serials = `it has serial ${index.serial}, and the copy has ${old.serial}`;
    throw new RopkgError('rollback', `the upstream index is a rollback: ${serials}`, {
      hint: hasOtherKey
        ? 'the folder is signed with another key. Use that key, or copy into an empty folder.'
        : undefined,
    });
  }
  if (hasOtherKey) warnOfOtherKey(folder.path, signer, report);
}

/**
 * Copies what the folder lacks, then its index. A folder that this root has signed stays a derivative: it gets the new
 * packages, and is signed again. Unless it is a dry run, call it inside the folder's `writing`.
 */
export async function syncFrom(
  root: Root,
  folder: RepositoryFolder,
  upstream: IndexedRepository,
  options: PublishOptions & { dryRun: boolean },
): Promise<Copy> {
  const { report, dryRun } = options;
  const trusted = await upstream.trusted();
  const { index, bytes: indexBytes, signer } = trusted;
  const old = folder.readIndex();
  const own = findOwnKey(root);
  const isDerivative = own && !ownKeyLines(own).includes(signer ?? '') && folder.isSignedBy(ownKeyLines(own));
  if (old && !isDerivative) checkReplacing(folder, old, trusted, report);
  if (!isDerivative && options.compact !== undefined && options.compact !== (index.compact !== undefined)) {
    throw new RopkgError(
      'usage',
      `the upstream has ${options.compact ? 'no ' : ''}compact forms, and a copy is like it`,
      {
        hint: 'run `ropkg mirror` on the copy without --from. That makes it a derivative, which is signed with your key.',
      },
    );
  }
  const copier = new Copier(folder, upstream, report, dryRun);
  const lists = await mapParallel(
    index.shards,
    DOWNLOADS,
    async (ref) => parseMeta('a list of packages', shardSchema, await copier.file(ref)).packages,
  );
  const entries = lists.flat();
  const listed = new Set(entries.map((entry) => entry.fullName));
  const oldEntries = folder.entries(old);
  const digests = new Map(oldEntries.map((entry) => [entry.fullName, entry.sha256]));
  for (const { fullName, sha256 } of entries)
    if ((digests.get(fullName) ?? sha256) !== sha256)
      throw digestConflict(fullName, digests.get(fullName) as string, sha256);
  const isLacking = await mapParallel(entries, 4, (entry) => copier.lacks(entry));
  const lacking = entries.filter((_, at) => isLacking[at]).sort((a, b) => b.size - a.size);
  const isOwn = (fullName: string): boolean => Boolean(isDerivative) && existsSync(root.manifest(fullName));
  const copy = {
    index,
    entries,
    added: lacking.length,
    removed: oldEntries.filter(({ fullName }) => !listed.has(fullName) && !isOwn(fullName)),
    key: signer,
    bytes: lacking.reduce((sum, entry) => sum + entry.size, 0),
  };
  if (dryRun) return copy;

  const stop = new AbortController();
  const copyOne = (entry: Entry): Promise<void> =>
    copier.copy(entry, listed, stop.signal).catch((error: unknown) => {
      throw cannot(`copy ${entry.fullName}`, error);
    });
  report({ type: 'phase', label: 'Copying', total: copy.bytes, unit: 'bytes' });
  await mapParallel(lacking, DOWNLOADS, copyOne, () => stop.abort()).finally(() => report({ type: 'done' }));

  const wantsCompact = !isDerivative || (options.compact ?? old?.compact !== undefined);
  if (wantsCompact && (await upstream.offersCompact()))
    await copyCompactForms(folder, entries, downloaderOf(upstream.mirrors), { report });
  if (isDerivative) return { ...copy, ...(await publish(root, folder, { ...options, inherit: entries })) };
  await mapParallel([...Object.values(index.extras), ...Object.values(index.groups)], DOWNLOADS, (ref) =>
    copier.file(ref),
  );
  await mapParallel(folder.groupParts(index), DOWNLOADS, (ref) => copier.file(ref));
  folder.writeIndex(indexBytes, true);
  await retireFiles(folder, index, entries, { now: options.prune, clearsDownloads: true });
  return copy;
}
