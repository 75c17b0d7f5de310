/** All that a machine may ask for, built on this one. */
import { createReadStream } from 'node:fs';
import { basename } from 'node:path';
import { RopkgError } from '../../base/errors';
import { fromBytes, sortedUnique, toBytes } from '../../base/text/text';
import { makeBasePackage } from '../../machine/base/package';
import type { Offer, Want } from '../../machine/deployed/protocol';
import { withStoredLogins } from '../../mirror/client/credentials';
import { derivedImage, derivedRecordFile } from '../../store/derived';
import type { Pins } from '../../store/locking';
import { type Listing, makeListing } from '../../store/own-files';
import { readClosure } from '../../store/packages';
import { withWorkspace } from '../../store/workspace';
import type { Config } from '../../system/config/config';
import { mountsOf } from '../../system/config/image';
import type { Context } from '../../system/context';
import { deriveFiles } from '../../triggers/derive';
import { checkDestinations } from '../disk/own-on-disk';
import { selectLocked, withBasePackage } from '../packages';
import type { FileContent } from '../rootfs/file-tree';
import { ownRequests, reachableRepositories } from '../rootfs/own-config';
import { readOwnFiles, toEntries } from '../rootfs/own-files';
import type { Probed } from './machine';

const PART = 256 * 1024;

export interface OwnFiles {
  listing: Listing;
  /** By their digests. */
  contents: Map<string, FileContent>;
}

export interface Shipment {
  /** The full name of this ropkg's package. */
  runtime: string;
  offer: Omit<Offer, 'id' | 'dryRun' | 'nextBoot' | 'confirmWithin'>;
  /** Throws for anything that is not on offer. */
  open(want: Want): AsyncIterable<Buffer> | Iterable<Buffer>;
}

export function readFiles(config: Config, { report }: Context): OwnFiles {
  const own = readOwnFiles(config, { report });
  checkDestinations(own, config);
  const odd = own.find(({ path }) => toBytes(fromBytes(path)) !== path);
  if (odd)
    throw config.file.error(['files', odd.index, 'source'], `the name of ${fromBytes(odd.path)} is not in UTF-8`);
  const contents = new Map(own.flatMap(({ item: { content } }) => (content ? [[content.identity, content]] : [])));
  return { listing: makeListing(toEntries(own, config)), contents };
}

/** Only the packages can tell what a machine lacks, so a dry run makes them too. It leaves the lock as it is. */
export async function makeShipment(
  context: Context,
  { config, files, locked }: { config: Config; files: OwnFiles; locked: boolean },
  { machine, runtimes }: Probed,
  pins: Pins,
): Promise<Shipment> {
  const { root, report, dryRun } = context;
  const purpose = { use: 'disk', isEncrypted: machine.encrypted, isSigned: machine.signed } as const;
  const chosen = await selectLocked(
    { ...context, dryRun: false },
    config,
    { purpose, locked, keepsLock: dryRun },
    pins,
  );
  const base = await withWorkspace(root, (work) => makeBasePackage(root, work, pins, runtimes));
  const selection = withBasePackage(root, chosen.selection, base);
  const manifests = readClosure(
    root,
    selection.requests.map(({ fullName }) => fullName),
  );
  const { keys: derived } = await deriveFiles(root, manifests, report, { isForImage: true });
  const packages = Object.fromEntries(selection.packages.map(({ fullName, sha256 }) => [fullName, sha256]));
  const pathOf = ({ kind, name }: Want): string | undefined => {
    if (kind === 'manifest' || kind === 'image') return Object.hasOwn(packages, name) ? root[kind](name) : undefined;
    if (kind === 'file' || !derived.includes(name)) return undefined;
    return kind === 'record' ? derivedRecordFile(root, name) : derivedImage(root, name);
  };
  const open: Shipment['open'] = (want) => {
    const path = pathOf(want);
    if (path) return createReadStream(path, { start: want.start, highWaterMark: PART });
    const document = files.listing.documents.get(want.name);
    const parts = document ? [document] : files.contents.get(want.name)?.read();
    if (!parts) throw new RopkgError('invalid', `the machine has asked for ${want.name}, which is not on offer`);
    return parts;
  };
  const offer = {
    action: `deploy ${basename(config.file.path)}`,
    requests: ownRequests(selection),
    alternatives: selection.alternatives,
    settings: config.settings,
    packages,
    derived,
    files: files.listing.digest,
    owners: sortedUnique(config.files.map(({ owner }) => owner)),
    repositories: reachableRepositories(config).map(({ name, urls, key, priority }) => ({
      name,
      urls: withStoredLogins(root, { name, urls }),
      key,
      priority: priority || undefined,
      tokenFile: undefined,
    })),
    partitions: mountsOf(config),
  };
  return { runtime: base.fullName, offer, open };
}
