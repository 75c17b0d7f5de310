/** On a booted system: makes what the packages need outside the store, before their units start. */
import { existsSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { explain } from '../../base/errors';
import type { Report } from '../../base/events';
import { ifPresent, listIfPresent, removeFile } from '../../base/files';
import { plain } from '../../base/text';
import { runTool } from '../../base/tools';
import { overrideUmask } from '../../base/umask';
import { currentGeneration, type Generation, generationFile } from '../../store/generations';
import { oneAtATime } from '../../store/locking';
import type { Manifest } from '../../store/manifest';
import type { Root } from '../../store/root';
import { readMachine } from '../../system/config/machine';
import { readSettings } from '../../system/config/settings';
import { MAN_INDEX_UNIT, RETRY_UNIT, SERVICE_PACKAGES, SET_UP_GENERATION } from '../base/services';
import { parseIds } from '../own-files';
import { applyLine } from '../services/owners';
import { followRequests, startServicesOf, systemctl } from '../services/requests';
import { makeRecords, recordOf, recover, runOnce } from '../services/run-once';
import type { ScriptResult } from '../services/run-scripts';
import { beyondBase, findSetUps, showSteps, type WithSetUp } from '../services/set-ups';
import { readTmpfiles } from '../services/tmpfiles';

export interface Switch {
  root: Root;
  /** Undefined if gc has taken it. */
  before: Generation | undefined;
  after: Generation;
  report: Report;
}

/** `early` is a boot before any service has started, `late` one after that, and `live` an operation. */
export type Moment = 'early' | 'late' | 'live';

type Job = Omit<Switch, 'before'>;

/** These come from the [system] table, as do the files of its `etc`. */
const FROM_SETTINGS = ['hostname', 'localtime', 'timezone', 'vconsole.conf', 'default/locale', 'locale.conf', 'fstab'];

function causeOf(error: unknown): string {
  const cause = explain(error);
  if (!cause) throw error;
  return plain(cause.message);
}

async function giveOwners(report: Report): Promise<void> {
  const { refused } = await readTmpfiles({
    list: async (folder) => listIfPresent(folder),
    read: async (path) => ifPresent(() => readFileSync(path)),
  });
  const ids = parseIds(readFileSync('/etc/passwd', 'utf8'), readFileSync('/etc/group', 'utf8'));
  for (const line of refused) {
    try {
      applyLine(line, ids);
    } catch (error) {
      report({ type: 'warning', message: `cannot set up ${plain(line.path)}: ${causeOf(error)}` });
    }
  }
}

const requiredOn = (root: Root): string[] => readMachine(root)?.required ?? [];

function dependenciesOf({ root, after }: Job, manifests: Manifest[]): Manifest[] {
  return beyondBase(root, after, requiredOn(root)).filter(({ fullName }) =>
    manifests.some((each) => each.fullName !== fullName && each.closure.includes(fullName)),
  );
}

/** Returns the cause of each failure. */
async function runEach(
  job: Job,
  setUps: WithSetUp[],
  { fromScratch, waits }: { fromScratch: boolean; waits: boolean },
): Promise<Map<WithSetUp, string>> {
  const { root, after, report } = job;
  const names = [...FROM_SETTINGS, ...Object.keys(readSettings(root, after.settings).etc)];
  const reserved = new Set(names.map((name) => `/etc/${name}`));
  const [failures, requests] = [new Map<WithSetUp, string>(), [] as ScriptResult['unitRequests']];
  for (const manifest of setUps) {
    const simulated = dependenciesOf(job, [manifest]).filter((each) => !each.setUp);
    try {
      requests.push(...(await runOnce({ manifest, packages: after.packages, simulated, fromScratch }, reserved)));
    } catch (error) {
      failures.set(manifest, causeOf(error));
      writeFileSync(recordOf(manifest.name, 'failed'), '');
    }
  }
  if (failures.size < setUps.length) await followRequests(requests, { waits }, report);
  return failures;
}

function reportFailure({ after, report }: Job, manifest: WithSetUp, cause: string): void {
  const lacking = SERVICE_PACKAGES.filter((name) => !after.packages.some((each) => each.name === name));
  const advice =
    lacking.length > 0
      ? `It may need: ropkg add ${lacking.join(' ')}`
      : `To try again: systemctl restart ${RETRY_UNIT}`;
  const lines = [
    `cannot set up ${manifest.name}: ${cause}`,
    `Not done: ${showSteps(manifest)}`,
    `Its script's output is in ${recordOf(manifest.name, 'log')}. ${advice}`,
  ];
  report({ type: 'warning', message: lines.join('. ') });
}

async function runPending(job: Job, moment: Moment): Promise<string[]> {
  const { root, after, report } = job;
  if (await recover()) await systemctl(report, 'daemon-reload');
  if (moment !== 'late') await giveOwners(report);
  const pending = findSetUps(root, after, requiredOn(root)).filter(({ name }) => !existsSync(recordOf(name, 'done')));
  for (const each of pending)
    report({ type: 'note', message: `note: ${each.name}: running its script once, for: ${showSteps(each)}` });
  const waits = moment !== 'early';
  let failures = await runEach(job, pending, { fromScratch: true, waits });
  if (failures.size > 0 && waits) {
    // On Debian, the services of a package's dependencies are running by the time of its scripts.
    const failed = [...failures.keys()];
    await systemctl(report, 'daemon-reload');
    await startServicesOf(dependenciesOf(job, failed), report);
    failures = await runEach(job, failed, { fromScratch: false, waits });
    for (const [manifest, cause] of failures) reportFailure(job, manifest, cause);
  }
  symlinkSync(generationFile(root, after.number), SET_UP_GENERATION);
  return waits ? [...failures.keys()].map(({ name }) => name) : [];
}

function setUp(job: Job, moment: Moment): Promise<string[]> {
  return oneAtATime(job.root, 'set-up', async () => {
    const restoreUmask = overrideUmask(0o022);
    try {
      makeRecords();
      // If this is cut short, the next boot goes on.
      removeFile(SET_UP_GENERATION);
      return await runPending(job, moment);
    } finally {
      restoreUmask();
    }
  });
}

/** For the units of ropkg-base. Returns the packages whose set-up has failed for good. */
export async function setUpAtBoot(root: Root, moment: Exclude<Moment, 'live'>, report: Report): Promise<string[]> {
  return readMachine(root) ? setUp({ root, after: currentGeneration(root), report }, moment) : [];
}

/** Returns the packages whose set-up has failed. Each has had a warning. */
export async function setUpPackages(job: Switch): Promise<string[]> {
  const { report } = job;
  await runTool('systemd-tmpfiles', ['--create']).catch((error: unknown) =>
    report({ type: 'warning', message: causeOf(error) }),
  );
  const failed = await setUp(job, 'live');
  // It is not loaded unless it has failed.
  if (failed.length === 0) await runTool('systemctl', ['reset-failed', RETRY_UNIT]).catch(causeOf);
  if (['/usr/bin/mandb', `/usr/lib/systemd/system/${MAN_INDEX_UNIT}`].every((path) => existsSync(path)))
    await systemctl(report, 'restart', MAN_INDEX_UNIT);
  return failed;
}
