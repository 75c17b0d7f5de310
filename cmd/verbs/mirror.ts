import { resolve } from 'node:path';
import { cannot, RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { plain, plural } from '../../base/text/text';
import { detectFormat } from '../../mirror/client/detect';
import { DistriRepository } from '../../mirror/client/distri';
import { IndexedRepository } from '../../mirror/client/indexed';
import type { Entry } from '../../mirror/format/schema';
import { copyDistri } from '../../mirror/publish/distri-copy';
import type { RepositoryFolder } from '../../mirror/publish/folder';
import { type PublishOptions, previewPublish, publish, publishable } from '../../mirror/publish/publish';
import { syncFrom } from '../../mirror/publish/sync';
import { folderAt } from '../../mirror/publish/target';
import { withPins } from '../../store/locking';
import { type Call, parseDuration, requireWith, type TrustOptions, trustOf } from '../call';
import { requireDebianFor } from '../debian-flags';
import { printJson, printLines } from '../output';
import type { AheadFlags } from './mirror-debian';

const loadDebian = lazy<typeof import('./mirror-debian')>(() => require('./mirror-debian'));
const loadLocked = lazy<typeof import('../../system/lock/contents')>(() => require('../../system/lock/contents'));
const loadProject = lazy<typeof import('../../system/operations/project')>(() =>
  require('../../system/operations/project'),
);

type MirrorCall = Call<
  TrustOptions &
    AheadFlags & { from?: string; file?: string; expires?: string; prune?: boolean; compact?: boolean; plain?: boolean }
>;

interface Summary {
  packages: number;
  added?: number;
  removed?: Entry[];
  serial?: number;
  expires?: string;
  key?: string | undefined;
}

async function writeDistri(
  { options, report, dryRun = false }: MirrorCall,
  folder: RepositoryFolder,
  upstream: DistriRepository,
): Promise<Summary> {
  await upstream.requireList();
  if (options.compact || options.expires)
    throw new RopkgError('usage', "--compact and --expires need an index, and a copy of distri's repository has none");
  const step = (): Promise<Summary> => copyDistri(folder, upstream, { report, dryRun });
  return (dryRun ? step() : folder.writing(step)).catch((error: unknown) => {
    throw cannot(`write the mirror ${folder.path}`, error);
  });
}

function preview(
  { root, report }: MirrorCall,
  folder: RepositoryFolder,
  packages: { fullName: string }[],
): Promise<Summary> {
  const fullNames = packages.map(({ fullName }) => fullName);
  return previewPublish(root, folder, fullNames, report).catch((error: unknown) => {
    throw cannot(`write the mirror ${folder.path}`, error);
  });
}

async function write(call: MirrorCall, folder: RepositoryFolder, options: PublishOptions): Promise<Summary> {
  const { root, dryRun = false } = call;
  const { from } = call.options;
  if (from === undefined && dryRun) return preview(call, folder, publishable(root, call.report));
  const upstream =
    from === undefined ? undefined : new IndexedRepository({ urls: [from], ...trustOf(call.options) }, call);
  const detected = upstream && (await detectFormat(upstream, call));
  if (detected instanceof DistriRepository) return writeDistri(call, folder, detected);
  // A wrong address or key should leave no folder behind.
  await upstream?.trusted();
  const step = (): ReturnType<typeof publish> | ReturnType<typeof syncFrom> =>
    upstream ? syncFrom(root, folder, upstream, { ...options, dryRun }) : publish(root, folder, options);
  const { index, added, removed, key } = await (dryRun ? step() : folder.writing(async () => step())).catch(
    (error: unknown) => {
      throw cannot(`write the mirror ${folder.path}`, error);
    },
  );
  return { packages: index.count, added, removed, serial: index.serial, expires: index.expires, key };
}

/** The project's packages are fetched first. A dry run fetches nothing, and counts those in the lock. */
async function writeProject(
  call: MirrorCall,
  file: string,
  folder: RepositoryFolder,
  options: PublishOptions,
): Promise<Summary> {
  const { readLocked } = loadLocked();
  const { openProject } = loadProject();
  if (call.dryRun) return preview(call, folder, readLocked(call.root, resolve(file), call.report, 'all').packages);
  return withPins(call.root, async (pins) => {
    const { selection } = await openProject(call, file, pins, { use: 'all' });
    return write(call, folder, { ...options, only: selection.packages.map(({ fullName }) => fullName) });
  });
}

export async function mirror(call: MirrorCall): Promise<number> {
  const { options, report, dryRun = false } = call;
  requireWith('--from', options.from !== undefined, options);
  if (options.from !== undefined && options.file !== undefined)
    throw new RopkgError('usage', '--from and --file contradict each other');
  const folder = folderAt(
    call.args[0] ?? '',
    '`ropkg repo publish` writes to an S3 bucket. For any other server, write a folder and upload it.',
  );
  const lifetime = options.expires === undefined ? undefined : parseDuration('--expires', options.expires);
  if (options.compact && options.plain) throw new RopkgError('usage', '--compact and --plain contradict each other');
  const settings = { report, lifetime, prune: options.prune, compact: options.plain ? false : options.compact };
  requireDebianFor(options, 'list', 'recommends');
  if (options.debian !== undefined) return loadDebian().mirrorDebian(call, folder, settings);
  if (call.args.length > 1) throw new RopkgError('usage', 'the names of packages go with --debian');
  const summary = await (options.file === undefined
    ? write(call, folder, settings)
    : writeProject(call, options.file, folder, settings));
  const removed = summary.removed?.map(({ fullName }) => fullName).sort() ?? [];
  if (call.json) {
    printJson({ path: folder.path, dryRun, ...summary, removed });
    return 0;
  }
  const { packages, added, serial, key } = summary;
  const verb = options.from === undefined ? ['Published', 'Would publish'] : ['Copied', 'Would copy'];
  const headline = `${verb[Number(dryRun)]} ${plural(packages, 'package')}${added === undefined ? '' : ` (${added} new)`} to ${folder.path}`;
  printLines([
    plain(serial === undefined ? headline : `${headline}, serial ${serial}`),
    ...(key ? [`  key: ${key}`] : []),
    ...(removed.length > 0 ? [`${dryRun ? 'Would remove' : 'Removed'} ${plural(removed.length, 'package')}:`] : []),
    ...removed.map((fullName) => `  - ${fullName}`),
  ]);
  return 0;
}
