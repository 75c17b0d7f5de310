/** Gets a view's namespace, from the daemon or by building it, and tells the front how to become a command in it. */
import { readFileSync } from 'node:fs';
import { debug } from '../base/debug';
import type { Report } from '../base/events';
import { lazy } from '../base/lazy';
import { fromBytes, sortedUnique, toBytes } from '../base/text/text';
import { toWords, type ViewSpec } from '../fuse/view-path';
import type { Pins } from '../store/locking';
import type { Root } from '../store/root';
import { type Command, commandSteps, workdirStep } from './command';
import type { Plan } from './daemon/plans';
import { environmentOf } from './daemon/request';
import type { FrontCall, Served } from './front-call';
import { isSettled, realPathOf } from './host-files';
import { buildNamespace, StepError } from './launch';
import type { FrontStep } from './steps';
import { keyOf, openViewSource, type ViewSource } from './view-source';
import { completedTables } from './views/identity';
import type { Layout, WaysIn } from './views/layout';
import { packagesLayout, pureLayout } from './views/packages-view';
import type { Staging } from './views/staging';

const loadHostView = lazy<typeof import('./views/host-view')>(() => require('./views/host-view'));
const loadRunFolders = lazy<typeof import('./views/run-folders')>(() => require('./views/run-folders'));

/** What lets the daemon hand a plan out again. */
export interface Reuse extends Pick<Plan, 'argumentCount' | 'project' | 'variables'> {
  /** The files that the choice of packages rests on, with their stamps. */
  stamps: Map<string, string>;
}

export interface Entry extends Command {
  packages: Pick<ViewSpec, 'packages' | 'guests' | 'alternatives' | 'lazy'>;
  /** Symlinks that go before the packages' files: targets by path. */
  links?: Record<string, string> | undefined;
  pins: Pins;
  isProject: boolean;
  /** For a project with services: the host's folder that holds its own folders of /run. */
  runFolders?: string | undefined;
  reuse: Reuse | undefined;
}

interface Built {
  key: string;
  fds: number[];
  staging: Staging;
  waysIn: WaysIn;
  isNew: boolean;
  source: Pick<ViewSource, 'view' | 'pins'>;
}

async function layoutOf(entry: Entry, cwd: string, environment: Map<string, string>): Promise<Layout> {
  const { view, manifests, derived, shims, shell } = entry;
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
  const commands = [...entry.commands.keys()];
  const realPath = shims && realPathOf(toBytes(shims));
  return loadHostView().hostLayout({
    ...input,
    commands: commands.map(toBytes),
    preferred: loadHostView().preferredFolders(manifests, derived, commands),
    manifests,
    isProject: entry.isProject,
    asked: entry.packages.packages,
    shims: shims && realPath ? { path: toBytes(shims), realPath } : undefined,
  });
}

function wordsOf({ packages, derived, links }: Entry, { additions }: Layout): string[] {
  const inner = (targets: Record<string, string> = {}): Record<string, string> =>
    Object.fromEntries(Object.entries(targets).map(([path, target]) => [path.slice(1), target]));
  return toWords({
    ...packages,
    host: additions.host,
    derived: derived.keys,
    files: additions.files.map((path) => path.slice(1)),
    folders: additions.folders.map((path) => path.slice(1)),
    links: inner({ ...additions.links, ...links }),
    fallbacks: inner(additions.fallbacks),
  });
}

/** Where the kernel refuses an overlay, the folders are rebuilt entry by entry. */
async function getNamespace(
  root: Root,
  front: FrontCall,
  { daemon }: Served,
  entry: Entry,
  layout: Layout,
  report: Report,
): Promise<Built> {
  const wanted = { ...entry, words: wordsOf(entry, layout), derived: entry.derived.keys };
  for (const withOverlays of [true, false]) {
    const source = await openViewSource(root, daemon, wanted, report);
    try {
      const staging = source.startStaging(entry.view === 'pure');
      const waysIn = layout.stage(staging, source.served, withOverlays);
      if (entry.runFolders && entry.view !== 'pure')
        loadRunFolders().stageRunFolders(staging, source.served, toBytes(entry.runFolders));
      const key = keyOf([front.request.namespace, staging.finish().steps, [...staging.stamps]]);
      const { fds } = await daemon.call('find', { namespace: key });
      if (fds.length > 0) return { key, fds, staging, waysIn, isNew: false, source };
      for (const step of staging.steps) debug('sandbox', () => fromBytes(step.join(' ')));
      return { key, fds: await buildNamespace(staging.steps, source.fds), staging, waysIn, isNew: true, source };
    } catch (error) {
      if (!(error instanceof StepError && error.step?.[1] === 'overlay')) throw error;
      debug('sandbox', () => error.message);
    } finally {
      source.close();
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
  const { request, mountinfo } = front;
  const cwd = entry.folder ? toBytes(entry.folder) : request.cwd;
  const environment = environmentOf(request);
  const layout = await layoutOf(entry, cwd, environment);
  const workdir = workdirStep(entry, layout, cwd, report);
  await front.withDaemon(entry.packages.lazy ?? false, async (served) => {
    const { daemon, isResident } = served;
    const { key, fds, staging, waysIn, isNew, source } = await getNamespace(root, front, served, entry, layout, report);
    const command = commandSteps(entry, cwd, environment, waysIn);
    const steps: FrontStep[] = [
      // This one looks at the folders of PATH, which in a refreshed overlay would mean asking the daemon.
      ...command.filter(([step]) => step === 'include'),
      ...(entry.view === 'pure' ? [] : [['companion'] satisfies FrontStep]),
      ['join', String(fds.length)],
      ...(staging.overlays.map((path) => ['refresh', path]) as FrontStep[]),
      workdir,
      ...command.filter(([step]) => step !== 'include'),
    ];
    // Each pure command gets a /tmp and a network of its own.
    if (isResident && entry.view !== 'pure') {
      const kept = { namespace: key, view: source.view, followsMounts: isNew && sharesMounts(mountinfo) };
      if (isNew) await daemon.call('keepNamespace', kept, [mountinfo, ...fds]);
      const stamps = [...(entry.reuse?.stamps ?? []), ...staging.stamps];
      const canCheck = stamps.every(([, stamp]) => isSettled(stamp));
      if (entry.reuse && canCheck && !layout.keepsCwd && workdir[1] === toBytes(entry.folder ?? '')) {
        const { argumentCount, project, variables } = entry.reuse;
        const checks = stamps.map(([path, stamp]): FrontStep => ['check', path, stamp]);
        const plan = {
          words: [...checks, ...steps].flat(),
          namespace: key,
          hidden: layout.hidden,
          argumentCount,
          project,
          variables,
        };
        await daemon.call('keepPlan', { request, plan });
      }
    }
    // The front holds the pins too, until it is in the view.
    front.answer(steps, [...fds, ...source.pins]);
  });
}
