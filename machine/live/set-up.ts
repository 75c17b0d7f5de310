/** On a booted system: makes what the packages need outside the store, before their units start. */

import { existsSync, symlinkSync } from 'node:fs';
import { explain } from '../../base/errors';
import type { Report } from '../../base/events';
import { readIfPresent, removeFile, writeAtomically } from '../../base/fs/files';
import { overrideUmask } from '../../base/fs/umask';
import { runTool } from '../../base/process/tools';
import { plain } from '../../base/text/text';
import { currentGeneration, type Generation, generationFile, tryReadGeneration } from '../../store/generations';
import { oneAtATime } from '../../store/locking';
import type { Manifest, PackageSummary } from '../../store/manifest';
import { OwnFileStore } from '../../store/own-files';
import type { Root } from '../../store/root';
import { readMachine } from '../../system/config/machine';
import { readSettings } from '../../system/config/settings';
import { SERVICE_PACKAGES } from '../../system/lock/additions';
import { UNITS, withUnitType } from '../../systemd/units/names';
import { MAN_INDEX_UNIT, RETRY_UNIT, SET_UP_GENERATION } from '../base/services';
import { dataFoldersOf } from '../services/data';
import { applyRefusedLines } from '../services/owners';
import { followRequests, startServicesOf, stopServicesOf, systemctl } from '../services/requests';
import { makeRecords, recordOf, recover, runOnce } from '../services/run-once';
import type { ScriptResult } from '../services/run-scripts';
import { beyondBase, inScriptOrder, showSteps } from '../services/set-ups';
import { findScriptRuns, readVersions, recordVersions, type ScriptRun } from '../services/upgrades';
import { readIds } from './accounts';
import { warnOfProblems } from './systemd-files';

export interface Job {
  root: Root;
  after: Generation;
  report: Report;
  /** The units that the caller is going to start or restart. */
  restarting?: string[];
}

/** Files of /etc that a script may not change, since the [system] table decides them. */
const FROM_SETTINGS = ['hostname', 'localtime', 'timezone', 'vconsole.conf', 'default/locale', 'locale.conf', 'fstab'];

function causeOf(error: unknown): string {
  const cause = explain(error);
  if (!cause) throw error;
  return plain(cause.message);
}

const requiredOn = (root: Root): string[] => readMachine(root)?.required ?? [];

function dependenciesOf({ root, after }: Job, manifests: Manifest[]): Manifest[] {
  return beyondBase(root, after, requiredOn(root)).filter(({ fullName }) =>
    manifests.some((each) => each.fullName !== fullName && each.closure.includes(fullName)),
  );
}

/** Runs these scripts in turn, and returns the ones that failed. */
async function runAll(
  job: Job,
  runs: ScriptRun[],
  { fromScratch, waits }: { fromScratch: boolean; waits: boolean },
): Promise<ScriptRun[]> {
  const { root, after, report, restarting = [] } = job;
  const names = [
    ...FROM_SETTINGS,
    ...Object.keys(readSettings(root, after.settings).etc),
    ...new OwnFileStore(root).namesInEtc(after.files),
  ];
  const reserved = new Set(names.map((name) => `/etc/${name}`));
  const failed: ScriptRun[] = [];
  const requests: ScriptResult['unitRequests'] = [];
  for (const run of runs) {
    const { manifest, from } = run;
    const simulated = dependenciesOf(job, [manifest]).filter((each) => !each.setUp);
    // A script must not change data under the service that has it open.
    const stopped = from && dataFoldersOf(root, manifest).length > 0 ? await stopServicesOf(manifest, report) : [];
    requests.push(...stopped.map((unit) => ({ verb: 'start', unit })));
    try {
      requests.push(...(await runOnce({ ...run, packages: after.packages, simulated, fromScratch }, reserved)));
    } catch (error) {
      failed.push(run);
      writeAtomically(recordOf(manifest.name, 'failed'), `${manifest.fullName}\n${causeOf(error)}\n`);
    }
  }
  const isLeft = ({ unit }: { unit: string }): boolean => !restarting.includes(withUnitType(unit));
  if (failed.length < runs.length || requests.length > 0)
    await followRequests(requests.filter(isLeft), { waits }, report);
  return failed;
}

/** Why this very release's scripts have failed, if they have. */
function failureOf({ manifest: { name, fullName } }: ScriptRun): string | undefined {
  const [release, cause] = readIfPresent(recordOf(name, 'failed'))?.split('\n') ?? [];
  return release === fullName ? cause : undefined;
}

function showWork({ manifest: { setUp }, from }: ScriptRun): string {
  return setUp && !from ? showSteps({ setUp }) : `the upgrade from ${from}`;
}

function reportFailures({ after, report }: Job, runs: ScriptRun[]): void {
  const lacking = SERVICE_PACKAGES.filter((name) => !after.packages.some((each) => each.name === name));
  const advice =
    lacking.length > 0 ? `It may need: ropkg add ${lacking.join(' ')}` : `To try again: systemctl start ${RETRY_UNIT}`;
  for (const each of runs.filter(failureOf)) {
    const { name } = each.manifest;
    const sentences = [
      `cannot set up ${name}: ${failureOf(each)}`,
      `Not done: ${showWork(each)}`,
      `Its script's output is in ${recordOf(name, 'log')}`,
      advice,
    ];
    report({ type: 'warning', message: sentences.join('. ') });
  }
}

/** Returns all that are still pending afterwards. */
function withPending(job: Job, run: (pending: ScriptRun[]) => Promise<unknown>): Promise<ScriptRun[]> {
  const { root, after, report } = job;
  return oneAtATime(root, 'set-up', async () => {
    const restoreUmask = overrideUmask(0o022);
    try {
      makeRecords();
      // If this is cut short, the next boot goes on.
      removeFile(SET_UP_GENERATION);
      recordVersions(root, readVersions(root, tryReadGeneration(root, after.parent)));
      const manifests = inScriptOrder(beyondBase(root, after, requiredOn(root)), after);
      const findPending = (): ScriptRun[] => findScriptRuns(root, manifests, readVersions(root));
      if (await recover(findPending().map(({ manifest }) => manifest.name))) await systemctl(report, 'daemon-reload');
      warnOfProblems(applyRefusedLines(readIds('/etc')), report);
      await run(findPending());
      const left = findPending();
      const isReady = ({ name }: PackageSummary): boolean => !left.some(({ manifest }) => manifest.name === name);
      recordVersions(root, readVersions(root), after.packages.filter(isReady));
      symlinkSync(generationFile(root, after.number), SET_UP_GENERATION);
      return left;
    } finally {
      restoreUmask();
    }
  });
}

/** Returns those that have failed now, and those that had failed before too. */
async function runUntried(job: Job, waits: boolean): Promise<{ failed: ScriptRun[]; left: ScriptRun[] }> {
  let failed: ScriptRun[] = [];
  const left = await withPending(job, async (pending) => {
    const untried = pending.filter((each) => !failureOf(each));
    for (const each of untried) {
      const message = `note: ${each.manifest.name}: running its script once, for: ${showWork(each)}`;
      job.report({ type: 'note', message });
    }
    failed = await runAll(job, untried, { fromScratch: true, waits });
  });
  return { failed, left };
}

/** For ropkg-set-up.service, which runs before any ordinary service. */
export async function setUpAtBoot(root: Root, report: Report): Promise<void> {
  await runUntried({ root, after: currentGeneration(root), report }, false);
}

/** For ropkg-set-up-retry.service. Returns whether all have succeeded. */
export async function retrySetUps(root: Root, report: Report): Promise<boolean> {
  const job = { root, after: currentGeneration(root), report };
  const failed = await withPending(job, async (pending) => {
    // On Debian, the services of a package's dependencies are running by the time of its scripts.
    await startServicesOf(
      dependenciesOf(
        job,
        pending.map(({ manifest }) => manifest),
      ),
      report,
    );
    const left = await runAll(job, pending, { fromScratch: true, waits: true });
    // A script that finds its user there already may expect the user's files too. So the last try hides nothing.
    await runAll(
      job,
      left.filter(({ from }) => !from),
      { fromScratch: false, waits: true },
    );
  });
  reportFailures(job, failed);
  return failed.length === 0;
}

/** A set-up that fails gets a warning, and leaves ropkg-set-up-retry.service failed. */
export async function setUpPackages(job: Job): Promise<void> {
  const { report } = job;
  await runTool('systemd-tmpfiles', ['--create']).catch((error: unknown) =>
    report({ type: 'warning', message: causeOf(error) }),
  );
  const { failed, left } = await runUntried(job, true);
  // Both calls may fail harmlessly: `restart` if a set-up fails again, and `reset-failed` if the unit is not loaded.
  if (failed.length > 0) {
    await systemctl(report, 'daemon-reload');
    await runTool('systemctl', ['restart', RETRY_UNIT]).catch(causeOf);
    reportFailures(job, failed);
  } else if (left.length === 0) await runTool('systemctl', ['reset-failed', RETRY_UNIT]).catch(causeOf);
  if (['/usr/bin/mandb', `${UNITS}/${MAN_INDEX_UNIT}`].every((path) => existsSync(path)))
    await systemctl(report, 'restart', MAN_INDEX_UNIT);
}
