/** Finds a /bin/sh for a project's tasks and services. A view of packages alone has one only if a package brings it. */
import { RopkgError } from '../../base/errors';
import type { ViewKind } from '../../sandbox/views/layout';
import { findWholeManifest } from '../../store/packages';
import type { Context } from '../context';
import type { Project } from '../operations/project';

export const SHELL = '/bin/sh';

export interface ShellChoice {
  view: ViewKind;
  /** To add, as with -p. */
  packages: string[];
}

interface Flags {
  view?: ViewKind | undefined;
  locked?: boolean | undefined;
}

export function chooseShell({ root, report }: Context, { config, selection }: Project, flags: Flags): ShellChoice {
  const view = flags.view ?? config.view;
  const hasShell = (): boolean =>
    selection.packages.some(({ fullName }) => findWholeManifest(root, fullName)?.commands.includes('sh'));
  if (view === 'host' || hasShell()) return { view: view ?? 'packages', packages: [] };
  const lack = `no package of the project has ${SHELL}`;
  if (view === undefined) {
    const advice = `add \`view = "host"\` to ${config.file.path} to make that the rule`;
    report({ type: 'warning', message: `${lack}, so this runs with the host's tools; ${advice}` });
    return { view: 'host', packages: [] };
  }
  if (flags.locked)
    throw new RopkgError('not-found', `${lack}, and --locked adds none`, { hint: 'run `ropkg add dash`.' });
  report({ type: 'warning', message: `${lack}, so dash is added for this call; \`ropkg add dash\` locks it` });
  return { view, packages: ['dash'] };
}
