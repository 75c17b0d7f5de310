/** On a booted system: brings ropkg, users, /etc, units and the boot menu in line with the current generation. */
import { writeFileSync } from 'node:fs';
import { cannot, RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { readIfPresent, removeFile, syncFileSystem } from '../../base/fs/files';
import { listMounts } from '../../base/fs/mounts';
import { nativeFile, ownFile } from '../../base/home';
import { restartDaemons } from '../../sandbox/daemon/control';
import { notifyDaemons } from '../../store/daemons';
import { currentGeneration, type Generation } from '../../store/generations';
import { oneAtATime } from '../../store/locking';
import { readClosure } from '../../store/packages';
import type { Root } from '../../store/root';
import { readableGenerations } from '../../store/verify';
import { type Machine, readMachine } from '../../system/config/machine';
import { changeStanding, findStaged, readStanding } from '../../system/config/standing';
import type { Effects } from '../../system/context';
import { deriveFiles } from '../../triggers/derive';
import { refreshLocalFolders } from '../local-folders';
import { FileChange } from '../own-files/change';
import { writeRecords } from '../records/write';
import { readIds } from './accounts';
import { syncBootEntries } from './boot-entries';
import { noteRebootDue, readBooted, runFile } from './booted';
import { type Configured, configure, filesOf, isConfigured, readConfigured } from './configure';
import { followUnits } from './follow-units';
import { handOver } from './hand-over';
import type { KernelJob } from './kernels';
import { frontOf, linkRuntime, pruneRuntimes, runtimeOf, unpackRuntime } from './runtimes';

export function bootJob(root: Root, machine: Machine, report: Report): KernelJob {
  if (!listMounts().some(({ point }) => point === '/boot')) throw new RopkgError('system', '/boot is not mounted');
  return { root, esp: '/boot', machine, durable: true, report };
}

export async function deriveFor(root: Root, { requests }: Generation, report: Report): Promise<string[]> {
  const manifests = readClosure(
    root,
    requests.map(({ fullName }) => fullName),
  );
  return (await deriveFiles(root, manifests, report)).keys;
}

/** The daemon is replaced first: the next boot starts this ropkg only if it has shown that it can serve. */
async function followRuntime(root: Root, generation: Generation): Promise<void> {
  const runtime = runtimeOf(generation);
  const booted = readBooted();
  const serving = (): string => readIfPresent(runFile('daemon')) ?? '';
  // The first release's daemon has no supervisor, and serves on until the next boot.
  if (runtime && booted && serving() !== ownFile()) {
    await restartDaemons(root);
    if (serving() !== ownFile())
      throw new RopkgError('system', `the daemon of ${runtime} did not start, so the earlier one serves on`);
  }
  linkRuntime(root, runtime);
  pruneRuntimes(root, generation, [booted?.runtime ?? '', serving(), ownFile()]);
}

/** The last generation known to boot. The first release recorded none, so its newest generation is taken for that. */
function findGoodGeneration(root: Root): number | undefined {
  if (readStanding(root).good === undefined && !readBooted())
    changeStanding(root, () => ({ good: readableGenerations(root).findLast((each) => !runtimeOf(each))?.number }));
  return readStanding(root).good;
}

/** A staged generation lacks what has changed since it was made. */
function dropOvertaken(root: Root, report: Report): void {
  if (!readStanding(root).staged || findStaged(root) !== undefined) return;
  const { staged } = changeStanding(root, () => ({ staged: undefined }));
  report({ type: 'warning', message: `generation ${staged?.generation} is no longer staged for the next boot` });
}

/** An earlier release's ropkg knows neither [[files]] nor the records, and its generations have only the packed files. */
async function prepareForEarlier(root: Root, generation: Generation, report: Report): Promise<void> {
  if (generation.files !== undefined) return;
  const change = new FileChange(root, generation, report);
  change.removeOld();
  change.placeNew(readIds('/etc'));
  const files = filesOf(root, generation, [], report);
  await writeRecords(root, generation, files, { durable: true }).finally(() => files.close());
}

async function followGeneration(root: Root, generation: Generation, report: Report): Promise<string[]> {
  // A command may be killed after /etc has changed and before the units have. This file then tells the next command
  // which configuration the units are still running with.
  const pending = runFile('followed.json');
  const configured = readConfigured(root);
  const left = readIfPresent(pending);
  if (isConfigured(root, generation) && !left) return [];
  const before: Configured = left ? JSON.parse(left) : configured;
  const derived = await deriveFor(root, generation, report);
  if (!left) writeFileSync(pending, JSON.stringify(before), { mode: 0o600 });
  const { state: after, kept } = await configure(root, generation, { derived, durable: true, report });
  await notifyDaemons(root, report);
  await refreshLocalFolders();
  const files = filesOf(root, generation, derived, report);
  const failed = await followUnits({ root, generation, files, before, after, kept, report }).finally(() =>
    files.close(),
  );
  removeFile(pending);
  return failed;
}

/** A change may end the SSH session that it was made from, and must still be finished. */
function ignoringHangUp<Result>(job: () => Promise<Result>): Promise<Result> {
  const ignore = (): void => {};
  process.on('SIGHUP', ignore);
  return job().finally(() => process.off('SIGHUP', ignore));
}

/** Activates in this process. That is right only if this is the generation's own ropkg, or the generation has none. */
export function activateHere(root: Root, report: Report): Promise<Effects> {
  const job = async (): Promise<Effects> => {
    const generation = currentGeneration(root);
    try {
      const machine = readMachine(root);
      if (!machine) throw new RopkgError('invalid', `${root.path} is not a system that \`pack\` has made`);
      await followRuntime(root, generation);
      dropOvertaken(root, report);
      await syncBootEntries(bootJob(root, machine, report), generation, findGoodGeneration(root));
      const failedUnits = await followGeneration(root, generation, report);
      syncFileSystem(root.state);
      return { failedUnits, rebootDue: noteRebootDue(root, generation) };
    } catch (error) {
      throw cannot(`bring the system in line with generation ${generation.number}`, error, {
        hint: 'mend the cause and run `ropkg apply`, or go back with `ropkg rollback`.',
      });
    }
  };
  return ignoringHangUp(() => oneAtATime(root, 'activation', job));
}

export async function activate(root: Root, report: Report): Promise<Effects | undefined> {
  const generation = currentGeneration(root);
  const runtime = runtimeOf(generation);
  if (!runtime || frontOf(runtime) === nativeFile('ropkg')) return activateHere(root, report);
  await unpackRuntime(root, runtime, true, report);
  return ignoringHangUp(async () => {
    await oneAtATime(root, 'activation', () => prepareForEarlier(root, generation, report));
    return handOver(frontOf(runtime), report);
  });
}
