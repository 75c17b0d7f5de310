/** Gets a view's namespace, from the daemon or by building it, and tells the front how to become a command in it. */
import { closeSync, readFileSync } from 'node:fs';
import { debug } from '../base/debug';
import type { Report } from '../base/events';
import { quickHash } from '../base/hash';
import { fromBytes, sortedUnique, toBytes } from '../base/text';
import { checkFuseDevice } from '../fuse/device';
import { askedCommands } from '../fuse/host-commands';
import { toWords, type ViewSpec, viewPath } from '../fuse/view-path';
import type { Pins } from '../store/locking';
import type { Manifest } from '../store/manifest';
import type { Root } from '../store/root';
import { checkUserNamespaces } from './checks';
import { type Command, commandSteps, workdirStep } from './command';
import type { Plan } from './daemon/plans';
import { environmentOf } from './daemon/request';
import type { Derived } from './derive';
import type { FrontCall, Served } from './front-call';
import { realPathOf } from './host-files';
import { buildNamespace, StepError } from './launch';
import type { FrontStep } from './steps';
import { hostLayout } from './views/host-view';
import { completedTables } from './views/identity';
import type { Layout } from './views/layout';
import { packagesLayout, pureLayout } from './views/packages-view';
import { Staging } from './views/staging';

/** Leaves room under PATH_MAX for what goes before and after a view's path. */
const MAX_VIEW_PATH = 3000;
const MAX_WORD = 255;

/** What lets the daemon hand a plan out again. */
export interface Reuse extends Pick<Plan, 'argumentCount' | 'project'> {
  /** The files that the choice of packages rests on, with their stamps. */
  stamps: Map<string, string>;
}

export interface Entry extends Command {
  packages: Pick<ViewSpec, 'packages' | 'alternatives' | 'lazy'>;
  derived: Derived;
  /** All the packages of the view. */
  manifests: Manifest[];
  pins: Pins;
  reuse: Reuse | undefined;
}

interface Place {
  /** The view's words as a path, or one word that stands for them. */
  view: string;
  alias: { word: string; words: string[] } | undefined;
}

interface Built {
  key: string;
  fds: number[];
  staging: Staging;
  isNew: boolean;
}

/** Two hashes, since a collision would put a command into another's view. node:crypto is slow to load. */
function keyOf(value: unknown): string {
  const text = JSON.stringify(value);
  return [text, `${text.length} ${text}`].map((each) => quickHash(each).toString(36)).join('');
}

async function layoutOf(entry: Entry, cwd: string, environment: Map<string, string>): Promise<Layout> {
  const { view, manifests, derived, packages, shims, shell } = entry;
  // A cache that the host's programs also write is not worth hiding the host's folder for.
  const grafts = [...manifests, ...(view === 'host' ? [] : [derived])].flatMap((each) => each.grafts);
  const input = {
    cwd,
    environment,
    grafts: sortedUnique(grafts.map((graft) => `/${toBytes(graft)}`)),
    feeds: new Set(manifests.flatMap((manifest) => manifest.feeds)),
    tables: await completedTables(),
  };
  if (view === 'packages') return packagesLayout(input, shell !== undefined);
  if (view === 'pure') return pureLayout(input, toBytes(process.getBuiltinModule('node:os').homedir()));
  const commands = askedCommands({ packages: manifests, asked: new Set(packages.packages) }).map(toBytes);
  return hostLayout({ ...input, commands, shims: shims && realPathOf(toBytes(shims)) });
}

function placeOf({ packages, derived }: Entry, { additions }: Layout): Place {
  const inner = (targets: Record<string, string> = {}): Record<string, string> =>
    Object.fromEntries(Object.entries(targets).map(([path, target]) => [path.slice(1), target]));
  const words = toWords({
    ...packages,
    host: additions.host,
    derived: derived.keys,
    files: additions.files.map((path) => path.slice(1)),
    folders: additions.folders.map((path) => path.slice(1)),
    links: inner(additions.links),
    fallbacks: inner(additions.fallbacks),
  });
  const view = words.join('/');
  if (view.length <= MAX_VIEW_PATH && words.every((word) => word.length <= MAX_WORD)) return { view, alias: undefined };
  const word = `alias=${keyOf(words)}`;
  return { view: word, alias: { word, words } };
}

/** Where the kernel refuses an overlay, the folders are rebuilt entry by entry. */
async function getNamespace(
  root: Root,
  front: FrontCall,
  { daemon }: Served,
  entry: Entry,
  layout: Layout,
  place: Place,
): Promise<Built> {
  const path = viewPath(root, [place.view]);
  for (const withOverlays of [true, false]) {
    const tree = (await daemon.call('tree', { alias: place.alias })).fds[0] as number;
    try {
      const staging = new Staging(path, entry.view === 'pure');
      layout.stage(staging, `/proc/self/fd/${tree}/${path}`, withOverlays);
      const key = keyOf([front.request.namespace, staging.finish().steps, [...staging.stamps]]);
      const { fds } = await daemon.call('find', { namespace: key });
      if (fds.length > 0) return { key, fds, staging, isNew: false };
      for (const step of staging.steps) debug('sandbox', () => fromBytes(step.join(' ')));
      return { key, fds: await buildNamespace(staging.steps, tree), staging, isNew: true };
    } catch (error) {
      if (!(error instanceof StepError && error.step?.[1] === 'overlay')) throw error;
      debug('sandbox', () => error.message);
    } finally {
      closeSync(tree);
    }
  }
  throw new Error('a view without overlays had one');
}

/** Whether the caller's root mount passes new mounts on to its copies. */
function sharesMounts(mountinfo: number): boolean {
  return /^\S+ \S+ \S+ \S+ \/ \S+( \S+)*? (shared|master):\d+( \S+)*? - /m.test(readFileSync(mountinfo, 'latin1'));
}

/** The command keeps the front's process id, so its status and signals are the caller's to see. */
export async function enterView(root: Root, front: FrontCall, entry: Entry, report: Report): Promise<void> {
  checkFuseDevice();
  if (process.geteuid?.() !== 0 || entry.view === 'pure') checkUserNamespaces();
  const { request, mountinfo } = front;
  const [cwd, environment] = [request.cwd, environmentOf(request)];
  const layout = await layoutOf(entry, cwd, environment);
  const place = placeOf(entry, layout);
  const workdir = workdirStep(entry, layout, cwd, report);
  await front.withDaemon(entry.packages.lazy ?? false, async (served) => {
    const { daemon, isResident } = served;
    await daemon.call('pin', { view: place.view }, entry.pins.fds);
    const { key, fds, staging, isNew } = await getNamespace(root, front, served, entry, layout, place);
    const command = commandSteps(entry, cwd, environment);
    const steps: FrontStep[] = [
      // This one looks at the folders of PATH, which in a refreshed overlay would mean asking the daemon.
      ...command.filter(([step]) => step === 'include'),
      ['join', String(fds.length)],
      ...(staging.overlays.map((path) => ['refresh', path]) as FrontStep[]),
      workdir,
      ...command.filter(([step]) => step !== 'include'),
    ];
    // Each pure command gets a /tmp and a network of its own.
    if (isResident && entry.view !== 'pure') {
      const kept = { namespace: key, view: place.view, followsMounts: isNew && sharesMounts(mountinfo) };
      if (isNew) await daemon.call('keepNamespace', kept, [mountinfo, ...fds]);
      if (entry.reuse && !layout.keepsCwd && workdir[1] === '') {
        const { stamps, argumentCount, project } = entry.reuse;
        const checks = [...stamps, ...staging.stamps].map(([path, stamp]): FrontStep => ['check', path, stamp]);
        const plan = {
          words: [...checks, ...steps].flat(),
          namespace: key,
          hidden: layout.hidden,
          argumentCount,
          project,
        };
        await daemon.call('keepPlan', { request, plan });
      }
    }
    // The front holds the pins too, until it is in the view.
    front.answer(steps, [...fds, ...entry.pins.fds]);
  });
}
