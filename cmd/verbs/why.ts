import { RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { didYouMean } from '../../base/text/suggest';
import { currentGeneration } from '../../store/generations';
import type { PackageSummary } from '../../store/manifest';
import { parseQuery, type Query, showName, showRelease } from '../../store/names';
import { findCurrentProject, requireProject } from '../../system/config/projects';
import { notInstalled } from '../../system/operations/remove';
import { chainsTo } from '../../system/query/why';
import { type Call, rootToRead } from '../call';
import { printJson, printLines } from '../output';

const loadContents = lazy<typeof import('../../system/lock/contents')>(() => require('../../system/lock/contents'));

type WhyCall = Call<{ project?: boolean }>;

function chainsInProject({ root, report }: Call, path: string, query: Query): PackageSummary[][] {
  const contents = loadContents().readLocked(root, path, report);
  const chains = chainsTo(root, contents, query);
  if (chains.length > 0) return chains;
  const hint = didYouMean(
    query.name,
    contents.packages.map(({ name }) => name),
  );
  throw new RopkgError(
    'not-found',
    `cannot explain ${query.text}: it is not installed, and nothing in ${path} needs it`,
    { hint },
  );
}

/** Inside a project, a name that the root lacks is looked for there. */
function findChains(call: WhyCall, query: Query): PackageSummary[][] {
  if (call.options.project) return chainsInProject(call, requireProject(call.root, call.report), query);
  const root = rootToRead(call);
  const generation = currentGeneration(root);
  const chains = chainsTo(root, generation, query);
  if (chains.length > 0) return chains;
  const project = findCurrentProject(call.root, call.report);
  if (project) return chainsInProject(call, project, query);
  throw notInstalled(generation, query, 'explain');
}

export function why(call: WhyCall): void {
  const { args, json } = call;
  const chains = findChains(call, parseQuery(args[0] ?? ''));
  if (json) return printJson(chains.map((chain) => chain.map((each) => each.fullName)));
  printLines(
    chains.map((chain) => {
      const names = chain.map((each, index) =>
        index === chain.length - 1 ? `${showName(each)} ${showRelease(each)}` : showName(each),
      );
      return chain.length === 1 ? `${names[0]} was asked for` : names.join(' -> ');
    }),
  );
}
