/** Makes the folder or the layers of a container for one architecture. */
import { statSync } from 'node:fs';
import { join, posix } from 'node:path';
import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { makeFolder } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import { MODULE_PACK } from '../../base/home';
import { type Ids, ownerIn } from '../../base/ids';
import { didYouMean } from '../../base/text/suggest';
import { fromBytes, toBytes } from '../../base/text/text';
import { filesOf } from '../../machine/live/configure';
import type { Selection } from '../../store/generations';
import type { Manifest } from '../../store/manifest';
import { readClosure } from '../../store/packages';
import type { Root } from '../../store/root';
import type { Config } from '../../system/config/config';
import { type ImageSettings, imageSchema } from '../../system/config/image';
import type { LockedAccounts } from '../../system/lock/lock';
import { deriveFiles } from '../../triggers/derive';
import type { Exclusions } from '../rootfs/exclusions';
import { directory, FileTree, type Item } from '../rootfs/file-tree';
import { writeItems } from '../rootfs/host-items';
import { withAccountsOf } from '../rootfs/locked-accounts';
import { atKey, type OwnItem, putOwnFiles } from '../rootfs/own-files';
import { layOutRoot } from '../rootfs/root-tree';
import { systemTree } from '../rootfs/system-tree';
import { type Layer, LayerCache, type LayerPlan, planLayers } from './layers';
import { DEFAULT_PATH, type PlatformImage, platformImage } from './oci';

export interface ContainerJob {
  store: Root;
  config: Config;
  arch: string;
  selection: Selection;
  accounts: LockedAccounts | undefined;
  own: OwnItem[];
  exclusions: Exclusions;
  /** An empty folder. */
  work: string;
  report: Report;
}

interface System {
  tree: FileTree;
  ids: Ids;
}

/** What the cache keeps of all but the project's files, so that a change to those reads no package. */
interface SystemRecord {
  layers: Layer[];
  ids: Ids;
  /** The patterns of `exclude` that have matched. */
  excluded: string[];
  listing: [path: string, kind: Item['kind'], mode: number, uid: number, gid: number, target: string][];
}

const settingsOf = ({ image }: Config): ImageSettings => image ?? imageSchema.parse({});
const askedIn = ({ requests }: Selection): string[] => [...new Set(requests.map(({ fullName }) => fullName))].sort();

async function withSystem<Result>(
  job: ContainerJob,
  use: (system: System, manifests: Manifest[]) => Promise<Result>,
): Promise<Result> {
  const { store, config, selection, work, report } = job;
  const manifests = readClosure(store, askedIn(selection)).sort((a, b) => (a.fullName < b.fullName ? -1 : 1));
  const { keys: derived } = await deriveFiles(store, manifests, report, { isForImage: true });
  const { root, generation, rights } = await layOutRoot(store, makeFolder(join(work, 'tree')), {
    config,
    selection,
    accounts: job.accounts,
    derived,
    withDigests: true,
    report,
  });
  const files = filesOf(root, generation, derived, report);
  try {
    const users = Object.keys(config.settings?.users ?? {});
    const system = await systemTree({
      root,
      rights,
      files,
      manifests,
      image: settingsOf(config),
      users,
      arch: job.arch,
      report,
    });
    job.exclusions.applyTo(system.tree);
    return await use(system, manifests);
  } finally {
    files.close();
  }
}

function checkProgram(tree: FileTree, program: string, { environment, workdir = '/' }: ImageSettings): void {
  const folders = program.includes('/') ? [workdir] : (environment.PATH ?? DEFAULT_PATH).split(':');
  const found = folders.flatMap((folder) => tree.find(toBytes(posix.resolve(workdir, folder, program))) ?? []);
  if (found.some(({ kind, mode }) => kind === 'file' && mode & 0o111)) return;
  if (found.length > 0)
    throw new RopkgError('invalid', `${program} is not executable in the image`, { hint: 'give it `mode = "0755"`.' });
  const commands = tree.below('/usr').flatMap(([path]) => /^\/usr\/s?bin\/([^/]+)$/.exec(fromBytes(path))?.[1] ?? []);
  throw new RopkgError('not-found', `the image has no command ${program}`, {
    hint: /\s/.test(program)
      ? 'give each word as a string of its own.'
      : (didYouMean(program, commands) ?? `\`ropkg provides ${program}\` names the package to add.`),
  });
}

/** Adds the project's files and folders to the tree, checks the settings against it, and returns the paths added. */
function addProject({ tree, ids }: System, { config, own }: ContainerJob): string[] {
  const image = settingsOf(config);
  const paths = putOwnFiles(tree, own, config, ids);
  const owner = atKey(config, ['image', 'user'], () => ownerIn(ids, image.user ?? 'root'));
  for (const [key, folders] of Object.entries({ workdir: [image.workdir ?? '/'], volumes: image.volumes }))
    for (const folder of folders.map(toBytes))
      if (tree.find(folder)?.kind !== 'directory')
        paths.push(atKey(config, ['image', key], () => tree.put(posix.resolve(folder), directory(owner))));
  const key = image.entrypoint?.length ? 'entrypoint' : 'command';
  const program = image[key]?.[0];
  if (program !== undefined) atKey(config, ['image', key], () => checkProgram(tree, program, image));
  const checker = image.healthcheck?.command[0];
  if (checker !== undefined) atKey(config, ['image', 'healthcheck'], () => checkProgram(tree, checker, image));
  return paths;
}

/** Returns the job's accounts, with those of this folder. */
export function writeFolder(job: ContainerJob, folder: string): Promise<ContainerJob['accounts']> {
  return withSystem(job, async (system) => {
    addProject(system, job);
    await writeItems(toBytes(makeFolder(folder)), system.tree.withParents(system.tree.items.keys()));
    return withAccountsOf(job.accounts, system.ids);
  });
}

function recordKey({ selection, config, accounts }: ContainerJob, isLayered: boolean): string {
  const { slim, locales, exclude } = settingsOf(config);
  const build = statSync(MODULE_PACK, { throwIfNoEntry: false })?.ctimeMs;
  const { alternatives, settings, packages } = selection;
  const digests = packages.map((each) => each.sha256);
  return sha256(
    JSON.stringify([
      build,
      selection.requests,
      digests,
      alternatives,
      settings,
      slim,
      locales,
      exclude,
      isLayered,
      accounts,
    ]),
  );
}

function toSystem({ listing, ids }: SystemRecord): System {
  const items = listing.map(([path, kind, mode, uid, gid, target]): [string, Item] => [
    path,
    { kind, mode, uid, gid, ...(target && { target }) },
  ]);
  return { tree: new FileTree(items), ids };
}

function makeRecord(job: ContainerJob, cache: LayerCache, isLayered: boolean): Promise<SystemRecord> {
  return withSystem(job, async ({ tree, ids }, manifests) => {
    // This trial on a copy of the tree reports a fault in the settings before the layers are compressed.
    addProject({ tree: new FileTree(tree.items), ids }, job);
    const plans: LayerPlan[] = isLayered
      ? planLayers(tree, manifests)
      : [{ name: 'system', items: tree.withParents(tree.items.keys()) }];
    const listing = [...tree.items].map(
      ([path, { kind, mode, uid, gid, target = '' }]): SystemRecord['listing'][number] => [
        path,
        kind,
        mode,
        uid,
        gid,
        target,
      ],
    );
    return {
      layers: await cache.makeAll(plans, job.work, job.report),
      ids,
      excluded: [...job.exclusions.used],
      listing,
    };
  });
}

/** The layers stay in the store's cache for as long as the job's workspace does. */
export async function makeImage(
  job: ContainerJob,
  isLayered: boolean,
): Promise<{ image: PlatformImage } & Pick<ContainerJob, 'accounts'>> {
  const cache = new LayerCache(job.store);
  const key = recordKey(job, isLayered);
  let record = cache.recall<SystemRecord>(key);
  if (!record || !(await Promise.all(record.layers.map((layer) => cache.isWhole(layer)))).every(Boolean)) {
    record = await makeRecord(job, cache, isLayered);
    cache.remember(key, record);
    // The next pack finds these numbers in the lock, and would come to the same layers.
    cache.remember(recordKey({ ...job, accounts: withAccountsOf(job.accounts, record.ids) }, isLayered), record);
  }
  for (const pattern of record.excluded) job.exclusions.used.add(pattern);
  const system = toSystem(record);
  const items = system.tree.withParents(addProject(system, job));
  const last = items.length > 0 ? [await cache.make({ name: "the project's files", items }, job.work)] : [];
  const layers = [...record.layers, ...last].map((layer) => ({ ...layer, file: cache.fileOf(layer) }));
  const image = platformImage(job.arch, settingsOf(job.config), layers);
  return { image, accounts: withAccountsOf(job.accounts, record.ids) };
}
