/** conda-forge. Each package that is asked for becomes one image, with all that it needs from there. */
import { cannot, explain, RopkgError } from '../../base/errors';
import { sha256 } from '../../base/hash';
import { makeEnvironment } from '../../builder/conda/environment';
import { exactSpec, fromCondaVersion, parseFile } from '../../builder/conda/files';
import { requireMicromamba } from '../../builder/conda/micromamba';
import { solve, type Wish } from '../../builder/conda/solve';
import { importPackages } from '../../debian/import';
import type { Pins } from '../../store/locking';
import type { UpstreamFile } from '../../store/manifest';
import { HOST_ARCH, isExactPin, parseQuery, showQuery } from '../../store/names';
import { withWorkspace } from '../../store/workspace';
import type { Context } from '../context';
import { archOfRequest } from '../lock/lock';
import { toCandidate } from '../resolve/from-debian';
import { type Candidate, mergeObtained, type Obtained, type SourceRequirement } from '../resolve/selection';
import type { Supplier, Terms } from './supplier';
import { type Job, jobFor, type Made, packageTree, remakeWith } from './trees';

/** Raise this with any change in builder/conda/ that could alter an image. It renames every such package. */
const VERSION = 1;

/** Stands for the package's own path until that is known. It is the longer of the two, as binary files need. */
function standInPrefix(name: string, version: string): string {
  return '/ro/stand-in-prefix'.padEnd(2 * name.length + version.length + 48, '_');
}

/** The tree is not packaged before `meanwhile` has ended. */
async function packageFiles(
  job: Job,
  name: string,
  files: UpstreamFile[],
  meanwhile?: Promise<unknown>,
): Promise<Made> {
  const { root, report } = job.context;
  const own = files.map(({ file }) => parseFile(file)).find((each) => each.name === name);
  if (!own) throw new RopkgError('invalid', `cannot get conda:${name}: none of its files is of that package`);
  const version = fromCondaVersion(own.version);
  const prefix = standInPrefix(name, version);
  return withWorkspace(root, async (workspace) => {
    const layout = { files, arch: job.arch, prefix };
    const { folder, summary, commands, unlinked } = await makeEnvironment(root, name, layout, workspace).catch(
      (error: unknown) => Promise.reject(cannot(`get conda:${name}`, error)),
    );
    if (commands.length === 0) {
      throw new RopkgError('invalid', `cannot get conda:${name}: it has no command`, {
        hint: "each of conda-forge's packages has an environment of its own, so no other could use a library from there.",
      });
    }
    if (unlinked.length > 0)
      report({ type: 'note', message: `note: conda:${name}: the link scripts of ${unlinked.join(', ')} are not run` });
    await meanwhile;
    const from = { path: folder, digest: sha256(JSON.stringify([VERSION, files])) };
    const spec = { from, name, version, summary, commands, prefix, origin: 'conda', upstream: files };
    return packageTree(job, { ...spec, label: `conda:${name}` });
  });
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
  { root }: Context,
  wish: Wish,
  files: UpstreamFile[],
  named: string[],
): Promise<UpstreamFile[]> {
  const held = files.map(({ file }) => parseFile(file)).filter(({ name }) => !named.includes(name));
  if (held.length === files.length) return files;
  return solve(root, { ...wish, constraints: held.map(exactSpec) });
}

async function chooseFiles({ context, arch, versions }: Job, requirement: SourceRequirement): Promise<UpstreamFile[]> {
  const { root } = context;
  const { query, exact, earlier, preferredVersion } = requirement;
  const { name, version } = parseQuery(query);
  const wish = { name, version, isExact: exact, arch, refresh: versions?.refresh };
  if (earlier && !earlier.movesAll && !earlier.named.includes(name))
    return solveAround(context, wish, earlier.upstream, earlier.named);
  if (preferredVersion === undefined) return solve(root, wish);
  return solve(root, { ...wish, version: preferredVersion, isExact: true }).catch((error: unknown) =>
    explain(error)?.code === 'not-found' ? solve(root, wish) : Promise.reject(error),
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
  remake: remakeWith((job, { query }, files) => packageFiles(job, parseQuery(query).name, files)),
  findNewest: ({ root }, request) => {
    const { name, version } = parseQuery(request.query);
    const wish = { name, version, isExact: isExactPin(request), arch: archOfRequest(request), refresh: true };
    return solve(root, wish).catch((error: unknown) => Promise.reject(cannot(`look up ${request.query}`, error)));
  },
};
