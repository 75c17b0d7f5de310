/** Meets requirements for recipes. */
import { availableParallelism } from 'node:os';
import { type BuildResult, buildAll } from '../../builder/recipe/batch';
import { outputName, type Plan } from '../../builder/recipe/plan';
import type { Request, Suite } from '../../store/generations';
import type { Pins } from '../../store/locking';
import { HOST_ARCH } from '../../store/names';
import { findWholeManifest, readClosure } from '../../store/packages';
import type { Context } from '../context';
import type { Candidate, Obtained } from './selection';

/** What a dry run knows of a package that it has not built. */
function unbuilt(plan: Plan): Candidate {
  const { name, version, revision, summary } = plan.recipe;
  const fullName = outputName(plan, name);
  return {
    fullName,
    name,
    arch: HOST_ARCH,
    version,
    revision,
    tag: plan.tag,
    summary,
    size: 0,
    sha256: '',
    closure: [fullName],
  };
}

/** `folders` are absolute. Each one's main package is asked for. */
export async function buildRequirements(
  { root, report, dryRun }: Context,
  folders: string[],
  pins: Pins,
  {
    shell = false,
    check,
    suite,
  }: { shell?: boolean | undefined; check?: boolean | undefined; suite: Suite | undefined },
): Promise<Obtained> {
  const results = await buildAll(root, folders, {
    report,
    pins,
    dryRun,
    shell,
    check,
    suite,
    jobs: shell ? 1 : availableParallelism(),
  });
  const failure = results.find(({ status }) => status === 'failed');
  if (failure) throw failure.error;
  const packageOf = ({ plan, status }: BuildResult): Candidate =>
    (status === 'pending' ? undefined : findWholeManifest(root, unbuilt(plan as Plan).fullName)) ??
    unbuilt(plan as Plan);
  const asked = results.filter(({ folder }) => folders.includes(folder));
  const requests = asked.map(
    (result): Request => ({
      query: result.name,
      fullName: packageOf(result).fullName,
      source: { kind: 'recipe', path: result.folder, suite },
    }),
  );
  const packages = asked.flatMap((result) =>
    result.status === 'pending' ? packageOf(result) : readClosure(root, [packageOf(result).fullName]),
  );
  return { requests, packages, added: results.filter(({ status }) => status !== 'current').map(packageOf) };
}
