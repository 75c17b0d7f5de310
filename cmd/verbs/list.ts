import { lazy } from '../../base/lazy';
import { showSize } from '../../base/text/text';
import { storedPackages } from '../../store/catalog';
import { currentGeneration, type Selection } from '../../store/generations';
import { showName, showRelease } from '../../store/names';
import { findCurrentProject, requireProject } from '../../system/config/projects';
import { type Call, rootToRead } from '../call';
import { isTerminal, printJson, printLines, table } from '../output';
import { packageJson } from '../package-json';

const loadLocked = lazy<typeof import('../../system/lock/contents')>(() => require('../../system/lock/contents'));

type ListCall = Call<{ asked?: boolean; all?: boolean; project?: boolean }>;

function chooseSelection({ root, report, options, json }: ListCall): Pick<Selection, 'requests' | 'packages'> {
  if (!options.project) {
    if (!json && !options.all && isTerminal(1) && findCurrentProject(root, report))
      report({
        type: 'note',
        message: "note: these are the root's packages; `ropkg list --project` has the project's",
      });
    return currentGeneration(root);
  }
  return loadLocked().readLocked(root, requireProject(root, report), report);
}

export function list(given: ListCall): void {
  const call = given.options.project ? given : { ...given, root: rootToRead(given) };
  const { root, options, json } = call;
  const selection = chooseSelection(call);
  const asked = new Set(selection.requests.map((request) => request.fullName));
  const packages = (options.all ? storedPackages(root) : selection.packages).filter(
    (each) => !options.asked || asked.has(each.fullName),
  );
  if (json) {
    const current = new Set(selection.packages.map((each) => each.fullName));
    printJson(
      packages.map((each) => ({
        ...packageJson(each),
        asked: asked.has(each.fullName),
        current: current.has(each.fullName),
      })),
    );
    return;
  }
  const rows = packages.map((each) => [
    ...(options.all ? [each.fullName] : [showName(each), showRelease(each)]),
    showSize(each.size),
    each.summary,
  ]);
  printLines(table(rows));
}
