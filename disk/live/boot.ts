/** The daemon of a booted system. /init starts it before systemd, and waits until it says that /ro is there. */

import { join } from 'node:path';
import { explain } from '../../base/errors';
import type { Report } from '../../base/events';
import { readIfPresent } from '../../base/files';
import type { Supervisor } from '../../base/supervisor';
import { type Mount, mountRoot } from '../../fuse/daemon';
import type { SystemExtras } from '../../fuse/tree';
import { planDerivations } from '../../sandbox/derive';
import { findDerived } from '../../store/derived';
import { currentGeneration } from '../../store/generations';
import { Pins } from '../../store/locking';
import type { Manifest } from '../../store/manifest';
import { findWholeManifest, readClosure } from '../../store/packages';
import type { Root } from '../../store/root';
import { isKernel } from '../../system/config/machine';
import { skipAfterSwitch } from '../../system/context';
import { MountControl } from '../../system/mount/control';
import { recoverAfterBoot } from '../../system/operations/recovery';
import { rollback } from '../../system/operations/rollback';
import { configure, readConfigured } from './configure';

function idIn(root: Root, table: 'passwd' | 'group', name: string): number | undefined {
  const row = readIfPresent(join(root.path, 'etc', table))
    ?.split('\n')
    .find((line) => line.startsWith(`${name}:`));
  return row === undefined ? undefined : Number(row.split(':')[2]);
}

/** The running kernel can load only its own modules, whatever an update brings. */
function bootedKernels(root: Root, supervisor: Supervisor): string[] {
  const kept = supervisor.find('kernels');
  if (kept) return JSON.parse(kept.text);
  const kernels = currentGeneration(root)
    .packages.filter(isKernel)
    .map((each) => each.fullName);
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
      const [uid, gid] = wanted ? [idIn(root, 'passwd', wanted.user), idIn(root, 'group', wanted.group)] : [];
      return wanted && uid !== undefined && gid !== undefined
        ? { mode: wanted.mode, uid, gid, capabilities: wanted.capabilities }
        : undefined;
    },
  };
}

async function prepare(root: Root, chosen: number | undefined, report: Report): Promise<void> {
  // The machine must come up even if one of these cannot be done.
  const trying = (step: () => Promise<unknown>): Promise<unknown> =>
    step().catch((error: unknown) => report({ type: 'warning', message: explain(error)?.message ?? String(error) }));
  // Neither /boot nor systemd is there yet. What can be done without them is done below.
  const context = { root, report, afterSwitch: skipAfterSwitch };
  if (chosen !== undefined) await trying(() => rollback(context, chosen));
  await trying(() => recoverAfterBoot(context));
  await trying(async () => {
    const generation = currentGeneration(root);
    if (readConfigured(root).generation === generation.number) return;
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
  });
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
  new MountControl(root, mount, supervisor, report);
  return mount;
}
