/** The daemon of a booted system. /init starts it before systemd, and waits until it says that /ro is there. */

import { writeFileSync } from 'node:fs';
import { release } from 'node:os';
import { join } from 'node:path';
import { explain, ignoring } from '../../base/errors';
import type { Report } from '../../base/events';
import { ownFile } from '../../base/home';
import type { Supervisor } from '../../base/process/supervisor';
import { type Mount, mountRoot } from '../../fuse/daemon';
import type { SystemExtras } from '../../fuse/tree';
import { findStored } from '../../store/catalog';
import { findDerived } from '../../store/derived';
import { currentGeneration, tryReadGeneration } from '../../store/generations';
import { Pins } from '../../store/locking';
import type { Manifest } from '../../store/manifest';
import { parseQuery } from '../../store/names';
import { findWholeManifest, readClosure } from '../../store/packages';
import type { Root } from '../../store/root';
import { isKernel } from '../../system/config/machine';
import { changeStanding, findStaged, readStanding } from '../../system/config/standing';
import { type Context, skipAfterSwitch } from '../../system/context';
import { MountControl } from '../../system/mount/control';
import { recoverAfterBoot } from '../../system/operations/recovery';
import { rollback } from '../../system/operations/rollback';
import { planDerivations } from '../../triggers/derive';
import { privilegedRights } from '../privileges';
import { readIds } from './accounts';
import { bootParameter, isRunningKernel, noteBoot, runFile } from './booted';
import { configure, isConfigured, readConfigured } from './configure';
import { configuredKeys, takeOverKeys } from './sysctl';
import { noteUndone, watchTrial } from './trial';
import { leaveUnconfirmed } from './unconfirmed';

/** The running kernel can load only its own modules, whatever an update brings. */
function bootedKernels(root: Root, supervisor: Supervisor): string[] {
  const kept = supervisor.find('kernels');
  if (kept) return JSON.parse(kept.text);
  // After a power cut, the entry that was booted may be an earlier generation's.
  const own = currentGeneration(root).packages.filter(isKernel).filter(isRunningKernel);
  const found = own.length > 0 ? own : findStored(root, parseQuery(`linux-image-${release()}`)).slice(0, 1);
  const kernels = found.map((each) => each.fullName);
  const pins = new Pins(root);
  pins.add(kernels);
  supervisor.keep('kernels', pins.fds, JSON.stringify(kernels));
  return kernels;
}

function extrasOf(root: Root, kernels: string[]): SystemExtras {
  const lists = new Map<string, Manifest['privileged']>();
  return {
    kept: kernels,
    derived: (): string[] => readConfigured(root).derived.filter((key) => findDerived(root, key)),
    rightsOf(fullName, path): ReturnType<SystemExtras['rightsOf']> {
      if (!lists.has(fullName)) lists.set(fullName, findWholeManifest(root, fullName)?.privileged ?? []);
      const wanted = lists.get(fullName)?.find((each) => each.path === path);
      return wanted && privilegedRights(wanted, readIds(join(root.path, 'etc')));
    },
  };
}

/** Finishes a change of users and /etc that was cut short. /boot is not mounted yet, and systemd is not running. */
async function finishConfiguring(root: Root, report: Report): Promise<void> {
  const generation = currentGeneration(root);
  if (isConfigured(root, generation)) return;
  const derivations = planDerivations(
    readClosure(
      root,
      generation.requests.map((request) => request.fullName),
    ),
  );
  await configure(root, generation, {
    derived: derivations.map(({ key }) => key).filter((key) => findDerived(root, key)),
    durable: true,
    report,
  });
}

async function returnTo(context: Context, chosen: number): Promise<void> {
  const { root, report } = context;
  const staged = findStaged(root);
  const { before, after } = await rollback(context, chosen);
  changeStanding(root, () => ({ staged: undefined }));
  // A staged generation whose kernel does not start never becomes current.
  const failed = staged === undefined ? before : tryReadGeneration(root, staged);
  if (failed && failed.number !== after.number && bootParameter('fallback'))
    noteUndone(root, failed, 'did not boot', chosen, report);
}

async function prepare(root: Root, chosen: number | undefined, report: Report): Promise<void> {
  const context = { root, report, afterSwitch: skipAfterSwitch };
  const isLeaving = chosen !== undefined || readStanding(root).unconfirmed;
  const steps = [
    // Files that an interrupted command has half updated would look like the user's edits to the next generation.
    (): unknown => isLeaving && finishConfiguring(root, report),
    (): unknown => chosen !== undefined && returnTo(context, chosen),
    (): unknown => isLeaving && leaveUnconfirmed(context, 'was not confirmed before a reboot'),
    (): unknown => recoverAfterBoot(context),
    (): unknown => finishConfiguring(root, report),
    (): unknown => takeOverKeys(configuredKeys()),
    (): void => {
      const generation = currentGeneration(root);
      const entry = tryReadGeneration(
        root,
        bootParameter('trial') ?? chosen ?? readStanding(root).good ?? generation.number,
      );
      noteBoot(root, generation, entry ?? generation, ownFile());
    },
  ];
  // The machine must come up even if one of these cannot be done.
  for (const step of steps) {
    try {
      await step();
    } catch (error) {
      report({ type: 'warning', message: explain(error)?.message ?? String(error) });
    }
  }
}

/** `chosen` is the generation that was picked in the boot menu, if one was. */
export async function serveSystem(
  root: Root,
  chosen: number | undefined,
  supervisor: Supervisor,
  report: Report,
): Promise<Mount> {
  if (!supervisor.isResuming) await prepare(root, chosen, report);
  const mount = await mountRoot(root, undefined, {
    report,
    supervisor,
    system: extrasOf(root, bootedKernels(root, supervisor)),
  });
  writeFileSync(runFile('daemon'), ownFile());
  new MountControl(root, mount, supervisor, report);
  ignoring(['damaged', 'invalid'], () => watchTrial(root, report));
  return mount;
}
