/** conda-forge. Each package that is asked for becomes one image, with all that it needs from there. */
import { cannot, explain } from '../../base/errors';
import { exactSpec, parseFile } from '../../builder/conda/files';
import { requireMicromamba } from '../../builder/conda/micromamba';
import { packageConda } from '../../builder/conda/package';
import { type CondaFiles, solve, solveAndDownload, type Wish } from '../../builder/conda/solve';
import { importPackages } from '../../debian/import';
import type { Pins } from '../../store/locking';
import type { UpstreamFile } from '../../store/manifest';
import { HOST_ARCH, isExactPin, parseQuery, showQuery } from '../../store/names';
import type { Context } from '../context';
import { archOfRequest } from '../lock/lock';
import { toCandidate } from '../resolve/from-debian';
import { type Candidate, mergeObtained, type Obtained, type SourceRequirement } from '../resolve/selection';
import type { Supplier, Terms } from './supplier';
import { type Job, jobFor, type Made, optionsOf, remakeWith, toMade } from './trees';

async function packageFiles(job: Job, name: string, files: CondaFiles, meanwhile?: Promise<unknown>): Promise<Made> {
  const { root } = job.context;
  return toMade(root, await packageConda(root, name, files, optionsOf(job), meanwhile));
}

/** Nearly every package needs Debian's libc, so that is imported while micromamba works. Returns what the store lacked. */
async function importLibc({ context, pins, arch, suite, versions }: Job): Promise<Candidate[]> {
  const { root, report, dryRun } = context;
  if (dryRun) return [];
  try {
    const { converted } = await importPackages(root, [parseQuery('libc6')], { ...versions, arch, suite, report, pins });
    return converted.map((planned) => toCandidate(root, planned));
  } catch (error) {
    // If the package does need it, its own import reports the failure.
    if (explain(error)) return [];
    throw error;
  }
}

/** With an update of some of the packages in an environment, all others keep their builds. */
async function solveAround(
  { root, report }: Context,
  wish: Wish,
  files: UpstreamFile[],
  named: string[],
): Promise<CondaFiles> {
  const held = files.map(({ file }) => parseFile(file)).filter(({ name }) => !named.includes(name));
  if (held.length === files.length) return { files };
  return solveAndDownload(root, { ...wish, constraints: held.map(exactSpec) }, report);
}

async function chooseFiles({ context, arch, versions }: Job, requirement: SourceRequirement): Promise<CondaFiles> {
  const { root, report } = context;
  const { query, exact, earlier, preferredVersion } = requirement;
  const { name, version } = parseQuery(query);
  const wish = { name, version, isExact: exact, arch, refresh: versions?.refresh };
  if (earlier && !earlier.movesAll && !earlier.named.includes(name))
    return solveAround(context, wish, earlier.upstream, earlier.named);
  if (preferredVersion === undefined) return solveAndDownload(root, wish, report);
  return solveAndDownload(root, { ...wish, version: preferredVersion, isExact: true }, report).catch(
    (error: unknown) =>
      explain(error)?.code === 'not-found' ? solveAndDownload(root, wish, report) : Promise.reject(error),
  );
}

async function resolveOne(job: Job, requirement: SourceRequirement): Promise<Obtained> {
  const { source } = requirement;
  if (!source) throw new Error(`${requirement.query} has no source`);
  const query = parseQuery(requirement.query);
  const libc = importLibc(job);
  try {
    const files = await chooseFiles(job, requirement).catch((error: unknown) =>
      Promise.reject(cannot(`get ${query.text}`, error)),
    );
    const { own, packages, added } = await packageFiles(job, query.name, files, libc);
    const arch = job.arch === HOST_ARCH ? query.arch : job.arch;
    const early = (await libc).filter(({ fullName }) => own.closure.includes(fullName));
    const request = { query: showQuery({ ...query, arch }), fullName: own.fullName, source };
    return { requests: [request], packages, added: [...added, ...early] };
  } finally {
    await libc;
  }
}

async function resolve(
  context: Context,
  requirements: SourceRequirement[],
  pins: Pins,
  terms: Terms,
): Promise<Obtained> {
  requireMicromamba();
  const results: Obtained[] = [];
  for (const requirement of requirements)
    results.push(await resolveOne(jobFor(context, requirement, pins, terms), requirement));
  return mergeObtained(results);
}

export const supplier: Supplier = {
  resolve,
  remake: remakeWith((job, { query }, files) => packageFiles(job, parseQuery(query).name, { files })),
  findNewest: ({ root }, request) => {
    const { name, version } = parseQuery(request.query);
    const wish = { name, version, isExact: isExactPin(request), arch: archOfRequest(request), refresh: true };
    return solve(root, wish).catch((error: unknown) => Promise.reject(cannot(`look up ${request.query}`, error)));
  },
};
