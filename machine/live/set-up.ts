/** On a booted system: makes what the packages need outside the store, before their units start. */

import { existsSync, symlinkSync } from 'node:fs';
import { explain } from '../../base/errors';
import type { Report } from '../../base/events';
import { readIfPresent, removeFile, writeAtomically } from '../../base/fs/files';
import { overrideUmask } from '../../base/fs/umask';
import { runTool } from '../../base/process/tools';
import { plain } from '../../base/text/text';
import { currentGeneration, type Generation, generationFile } from '../../store/generations';
import { oneAtATime } from '../../store/locking';
import type { Manifest } from '../../store/manifest';
import type { Root } from '../../store/root';
import { readMachine } from '../../system/config/machine';
import { readSettings } from '../../system/config/settings';
import { SERVICE_PACKAGES } from '../../system/lock/additions';
import { UNITS } from '../../systemd/units/names';
import { MAN_INDEX_UNIT, RETRY_UNIT, SET_UP_GENERATION } from '../base/services';
import { applyRefusedLines } from '../services/owners';
import { followRequests, startServicesOf, systemctl } from '../services/requests';
import { makeRecords, recordOf, recover, runOnce } from '../services/run-once';
import type { ScriptResult } from '../services/run-scripts';
import { beyondBase, findSetUps, showSteps, type WithSetUp } from '../services/set-ups';
import { readIds } from './accounts';
import { warnOfProblems } from './systemd-files';

export interface Switch {
  root: Root;
  /** Undefined if gc has taken it. */
  before: Generation | undefined;
  after: Generation;
  report: Report;
}

type Job = Omit<Switch, 'before'>;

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

/** Runs these set-ups in turn, and returns the ones that failed. */
async function runSetUps(
  job: Job,
  setUps: WithSetUp[],
  { fromScratch, waits }: { fromScratch: boolean; waits: boolean },
): Promise<WithSetUp[]> {
  const { root, after, report } = job;
  const names = [...FROM_SETTINGS, ...Object.keys(readSettings(root, after.settings).etc)];
  const reserved = new Set(names.map((name) => `/etc/${name}`));
  const failed: WithSetUp[] = [];
  const requests: ScriptResult['unitRequests'] = [];
  for (const manifest of setUps) {
    const simulated = dependenciesOf(job, [manifest]).filter((each) => !each.setUp);
    try {
      requests.push(...(await runOnce({ manifest, packages: after.packages, simulated, fromScratch }, reserved)));
    } catch (error) {
      failed.push(manifest);
      writeAtomically(recordOf(manifest.name, 'failed'), `${manifest.fullName}\n${causeOf(error)}\n`);
    }
  }
  if (failed.length < setUps.length) await followRequests(requests, { waits }, report);
  return failed;
}

/** Why this very release's set-up has failed, if it has. */
function failureOf({ name, fullName }: WithSetUp): string | undefined {
  const [release, cause] = readIfPresent(recordOf(name, 'failed'))?.split('\n') ?? [];
  return release === fullName ? cause : undefined;
}

function reportFailures({ after, report }: Job, setUps: WithSetUp[]): void {
  const lacking = SERVICE_PACKAGES.filter((name) => !after.packages.some((each) => each.name === name));
  const advice =
    lacking.length > 0 ? `It may need: ropkg add ${lacking.join(' ')}` : `To try again: systemctl start ${RETRY_UNIT}`;
  for (const each of setUps.filter(failureOf)) {
    const sentences = [
      `cannot set up ${each.name}: ${failureOf(each)}`,
      `Not done: ${showSteps(each)}`,
      `Its script's output is in ${recordOf(each.name, 'log')}`,
      advice,
    ];
    report({ type: 'warning', message: sentences.join('. ') });
  }
}

function withPending(job: Job, run: (pending: WithSetUp[]) => Promise<WithSetUp[]>): Promise<WithSetUp[]> {
  const { root, after, report } = job;
  return oneAtATime(root, 'set-up', async () => {
    const restoreUmask = overrideUmask(0o022);
    try {
      makeRecords();
      // If this is cut short, the next boot goes on.
      removeFile(SET_UP_GENERATION);
      const all = findSetUps(root, after, requiredOn(root));
      if (await recover(all.map(({ name }) => name))) await systemctl(report, 'daemon-reload');
      warnOfProblems(applyRefusedLines(readIds('/etc')), report);
      const failed = await run(all.filter(({ name }) => !existsSync(recordOf(name, 'done'))));
      symlinkSync(generationFile(root, after.number), SET_UP_GENERATION);
      return failed;
    } finally {
      restoreUmask();
    }
  });
}

function runUntriedSetUps(job: Job, waits: boolean): Promise<WithSetUp[]> {
  return withPending(job, (pending) => {
    const untried = pending.filter((each) => !failureOf(each));
    for (const each of untried)
      job.report({ type: 'note', message: `note: ${each.name}: running its script once, for: ${showSteps(each)}` });
    return runSetUps(job, untried, { fromScratch: true, waits });
  });
}

/** For ropkg-set-up.service, which runs before any ordinary service. */
export async function setUpAtBoot(root: Root, report: Report): Promise<void> {
  await runUntriedSetUps({ root, after: currentGeneration(root), report }, false);
}

/** For ropkg-set-up-retry.service. Returns whether all have succeeded. */
export async function retrySetUps(root: Root, report: Report): Promise<boolean> {
  const job = { root, after: currentGeneration(root), report };
  const failed = await withPending(job, async (pending) => {
    // On Debian, the services of a package's dependencies are running by the time of its scripts.
    await startServicesOf(dependenciesOf(job, pending), report);
    const left = await runSetUps(job, pending, { fromScratch: true, waits: true });
    // A script that finds its user there already may expect the user's files too. So the last try hides nothing.
    return runSetUps(job, left, { fromScratch: false, waits: true });
  });
  reportFailures(job, failed);
  return failed.length === 0;
}

/** A set-up that fails gets a warning, and leaves ropkg-set-up-retry.service failed. */
export async function setUpPackages(job: Switch): Promise<void> {
  const { root, after, report } = job;
  await runTool('systemd-tmpfiles', ['--create']).catch((error: unknown) =>
    report({ type: 'warning', message: causeOf(error) }),
  );
  const failed = await runUntriedSetUps(job, true);
  // Both calls may fail harmlessly: `restart` if a set-up fails again, and `reset-failed` if the unit is not loaded.
  if (failed.length > 0) {
    await systemctl(report, 'daemon-reload');
    await runTool('systemctl', ['restart', RETRY_UNIT]).catch(causeOf);
    reportFailures(job, failed);
  } else if (!findSetUps(root, after, requiredOn(root)).some(failureOf))
    await runTool('systemctl', ['reset-failed', RETRY_UNIT]).catch(causeOf);
  if (['/usr/bin/mandb', `${UNITS}/${MAN_INDEX_UNIT}`].every((path) => existsSync(path)))
    await systemctl(report, 'restart', MAN_INDEX_UNIT);
}
