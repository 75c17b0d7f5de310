/** Takes builds and imports from the queue, one at a time, into a root of its own. */
import { hostname } from 'node:os';
import { explain, RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { validate } from '../../base/formats';
import { importPackages } from '../../debian/import';
import { IndexedRepository } from '../../mirror/client/indexed';
import { installImages, type Offer } from '../../store/installer';
import { type Pins, withPins } from '../../store/locking';
import { HOST_ARCH, parseQuery } from '../../store/names';
import { findWholeManifest, readManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { toolchainId } from '../recipe/batch';
import { Blobs } from '../recipe/blobs';
import { possibleOutputs, runBuild } from '../recipe/build';
import { listLogs, readTail } from '../recipe/logs';
import { blobsOf, outputName } from '../recipe/plan';
import { download } from '../recipe/source/fetch';
import {
  blobRoute,
  bullmq,
  connectTo,
  type Job,
  type JobResult,
  jobSchema,
  LOCK_MS,
  QUEUE,
  toFailure,
  type WishJob,
} from './protocol';
import { send } from './requests';
import { workOnWish } from './wish-worker';

const MAX_LOG = 1024 * 1024;

async function installInputs(root: Root, job: Job, fullNames: string[], pins: Pins, report: Report): Promise<void> {
  // Each batch has a new address, and may have a new key, so nothing of it is worth remembering.
  const repository = new IndexedRepository(
    { urls: [job.url], key: job.key, token: job.token },
    { root, report, dryRun: true },
  );
  const offers = new Map<string, Offer>();
  for (const fullName of fullNames) {
    const [entry] = offers.has(fullName) ? [] : await repository.find(parseQuery(fullName));
    if (!entry && !offers.has(fullName)) throw new RopkgError('not-found', `the coordinator does not have ${fullName}`);
    for (const member of entry ? await repository.closure(entry) : [])
      offers.set(member.manifest.fullName, repository.offer(member));
  }
  await installImages(root, [...offers.values()], pins, report);
}

/** Does the work, and returns the full names to send back. */
async function work(root: Root, job: Exclude<Job, WishJob>, pins: Pins, report: Report): Promise<string[]> {
  const differs = (what: string): RopkgError =>
    new RopkgError('conflict', `this worker's ${what} differ from the coordinator's`, {
      hint: 'give all machines the same ropkg, system tools and apt sources.',
    });
  if (job.kind === 'import') {
    const importing = async (refresh: boolean): Promise<boolean> =>
      (await importPackages(root, [parseQuery(job.query)], { arch: job.arch ?? HOST_ARCH, report, pins, refresh }))
        .tops[0]?.fullName === job.fullName;
    if (!(await importing(false)) && !(await importing(true))) throw differs(`inputs for ${job.query}`);
    return [job.fullName, ...readManifest(root, job.fullName).closure];
  }
  const { plan } = job;
  if (plan.toolchain !== toolchainId()) throw differs('tools');
  pins.add(possibleOutputs(plan));
  await installInputs(root, job, [...plan.deps, ...plan.tools], pins, report);
  const blobs = new Blobs(root);
  for (const sha256 of blobsOf(plan)) {
    if (!(await blobs.has(sha256)))
      await blobs.add(
        (path) => download(job.url + blobRoute(sha256), path, { authorization: `Bearer ${job.token}` }),
        sha256,
      );
  }
  await runBuild(root, plan, { report });
  return possibleOutputs(plan)
    .reverse()
    .filter((fullName) => findWholeManifest(root, fullName));
}

async function takeJob(root: Root, name: string, data: unknown, report: Report): Promise<JobResult> {
  const result: JobResult = { worker: `${hostname()}:${process.pid}` };
  let job: Job | undefined;
  report({ type: 'note', message: `Working on ${name}` });
  try {
    const valid = validate('the job', jobSchema, data);
    job = valid;
    await withPins(root, async (pins) => {
      if (valid.kind === 'wish') result.made = await workOnWish(root, valid, pins, report);
      else for (const fullName of new Set(await work(root, valid, pins, report))) await send(root, valid, fullName);
    });
  } catch (error) {
    const cause = explain(error);
    if (!cause) throw error;
    report({ type: 'warning', message: cause.message });
    result.error = toFailure(cause);
  }
  const fullName = job?.kind === 'build' && outputName(job.plan, job.plan.recipe.name);
  const log = listLogs(root).find((each) => each.fullName === fullName);
  return { ...result, ...(log && { log: readTail(log.path, MAX_LOG) }) };
}

/** Resolves, once it is connected, to the function that stops it after its current job. */
export async function startWorker(root: Root, address: string, report: Report): Promise<() => Promise<void>> {
  const settings = {
    connection: await connectTo(address),
    lockDuration: LOCK_MS,
    stalledInterval: LOCK_MS / 3,
    maxStalledCount: 3,
  };
  const worker = new (bullmq().Worker)(QUEUE, (job) => takeJob(root, job.name, job.data, report), settings);
  worker.on('error', (error) => report({ type: 'warning', message: `Redis: ${error.message}` }));
  await worker.waitUntilReady();
  return (): Promise<void> => worker.close();
}
