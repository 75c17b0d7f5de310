/** The front's steps once it is in a view: the working folder, the environment and the program. */
import type { Report } from '../base/events';
import { fromBytes, toBytes } from '../base/text/text';
import { OWN_SYSTEM } from '../fuse/host-commands';
import { type AskedCommands, toolFolders } from '../store/commands';
import type { Derived } from '../store/derived';
import { HOST_TOOLS } from '../store/host-tools';
import type { Manifest } from '../store/manifest';
import { isWithin } from './host-files';
import type { FrontStep } from './steps';
import type { Layout, ViewKind, WaysIn } from './views/layout';
import { isReplaced } from './views/replaced';
import { HOST } from './views/staging';
import { COMMANDS } from './worlds/places';

const SANDBOX_PATH = '/usr/bin:/usr/sbin:/usr/games';
const LOCAL_PATH = '/usr/local/bin:/usr/local/sbin:/usr/local/games';
const DEFAULT_PATH = '/usr/local/bin:/usr/bin:/bin';
const NOT_INSTALLED =
  'the package that had it is no longer installed\n  hint: `ropkg provides` finds one that has it. Or make the venv or script that names it again.';
const KEPT_WHEN_PURE = /^(HOME|USER|LOGNAME|TERM|COLORTERM|NO_COLOR|TZ|LANG|LC_\w+)$/;

export type Program =
  /** The caller's own words, from this index of ropkg's arguments on. */
  | { kind: 'given'; first: number; name: string }
  /** With `first`, the caller's words from that index on follow these. */
  | { kind: 'words'; words: string[]; first?: number }
  /** What the shim that was called stands for. */
  | { kind: 'shim' };

export interface Command {
  view: ViewKind;
  program: Program;
  /** A project's, and a shell's for its prompt. */
  variables: Record<string, string>;
  /** A project's folders of commands, which go before the packages' in PATH. */
  path?: string[] | undefined;
  /** Where the command starts, if not in the caller's working folder. */
  folder?: string | undefined;
  /** The path of a shell among the packages. */
  shell: string | undefined;
  /** The folder of shims for these packages, under the path that also works outside the view. */
  shims: string | undefined;
  /** All the packages of the view. */
  manifests: Manifest[];
  /** Those of the packages that were asked for. */
  commands: AskedCommands;
  derived: Derived;
}

/** A working folder that the view replaces is entered where the view shows the host, so relative paths keep their meaning. */
export function workdirStep({ view, folder }: Command, layout: Layout, cwd: string, report: Report): FrontStep {
  const isHidden = !layout.keepsCwd && layout.hidden.some((each) => isWithin(cwd, each));
  if (!isHidden && (cwd || view !== 'pure')) return ['workdir', toBytes(folder ?? '')];
  const path = view === 'pure' ? '/' : HOST + cwd;
  const why = cwd ? `the packages hide the working folder ${fromBytes(cwd)}` : 'the working folder has been deleted';
  const where = view === 'pure' ? '/' : `${fromBytes(path)}, which is the same folder; --host keeps its path`;
  report({ type: 'warning', message: `${why}, so the command starts in ${where}` });
  return ['workdir', path];
}

function viewVariables(
  { view, program, shell, shims, manifests, commands, derived }: Command,
  cwd: string,
  environment: Map<string, string>,
): FrontStep[] {
  if (view === 'host') {
    // Whoever calls a shim has ordered PATH already: a venv, or a project, may stand before its folder.
    const lead = program.kind === 'shim' ? 'include' : 'prepend';
    const leads = derived.made.flatMap(({ hostVariables }) => Object.entries(hostVariables));
    return [
      ...leads.map(([name, value]): FrontStep => ['default', name, value]),
      [lead, 'PATH', shims ? toBytes(shims) : COMMANDS, DEFAULT_PATH],
      ['set', 'ROPKG_SYSTEM', OWN_SYSTEM],
      ['set', 'ROPKG_SANDBOX', 'host'],
    ];
  }
  const kept = [...environment].filter(([name]) => KEPT_WHEN_PURE.test(name));
  const start: FrontStep[] =
    view === 'pure'
      ? [['clear'], ...kept.map(([name, value]): FrontStep => ['set', name, value]), ['set', 'PWD', cwd || '/']]
      : [['unset', 'ROPKG_SYSTEM']];
  // Editors and pagers start $SHELL, and the host's is hidden.
  const needsShell = view === 'pure' || isReplaced(environment.get('SHELL') ?? '/bin/sh');
  const hasLocal = manifests.some(({ feeds }) => feeds.includes('local-commands'));
  const path = [...(hasLocal ? [LOCAL_PATH] : []), SANDBOX_PATH, ...toolFolders(commands).map(toBytes)];
  return [
    ...start,
    ['set', 'PATH', path.join(':')],
    ['set', 'ROPKG_SANDBOX', view === 'pure' ? 'pure' : '1'],
    ...(shell && needsShell ? [['set', 'SHELL', toBytes(shell)] as FrontStep] : []),
  ];
}

/** A shim stands for a package's command, or for a tool of the host that is to see the packages' headers. */
function shimSteps({ commands }: Command, waysIn: WaysIn): FrontStep[] {
  return [
    ['if-command', HOST_TOOLS.filter((name) => !commands.has(name)).join('\n')],
    ...waysIn.host,
    ['exec-command', NOT_INSTALLED],
    ['otherwise'],
    ...waysIn.lock,
    ['exec-shim', COMMANDS, NOT_INSTALLED],
  ];
}

function execSteps(command: Command, waysIn: WaysIn): FrontStep[] {
  const { view, program, commands } = command;
  if (program.kind === 'shim') return shimSteps(command, waysIn);
  const ifMissing =
    view === 'host'
      ? 'neither the packages nor the host have it, or its interpreter\n  hint: `ropkg provides` finds a package that has it.'
      : "it, or its interpreter, is not in the sandbox\n  hint: the host's /usr is hidden; add the package that has it with -p, or use --host.";
  const start = program.kind === 'given' && commands.has(program.name) ? waysIn.lock : waysIn.host;
  if (program.kind === 'given') return [...start, ['exec', String(program.first + 1), ifMissing]];
  const first = program.first === undefined ? 0 : program.first + 1;
  return [
    ...start,
    ...program.words.map((word): FrontStep => ['word', toBytes(word)]),
    ['exec', String(first), ifMissing],
  ];
}

export function commandSteps(
  command: Command,
  cwd: string,
  environment: Map<string, string>,
  waysIn: WaysIn,
): FrontStep[] {
  // `CC=clang make` in a project's folder means what it says, though the hook has set CC before.
  const set = command.program.kind === 'shim' ? 'default' : 'set';
  const own = Object.entries(command.variables).map(([name, value]): FrontStep => [set, name, toBytes(value)]);
  const lead = command.program.kind === 'shim' ? 'include' : 'prepend';
  const path = (command.path ?? []).map((folder): FrontStep => [lead, 'PATH', toBytes(folder), DEFAULT_PATH]).reverse();
  return [...viewVariables(command, cwd, environment), ...path, ...own, ...execSteps(command, waysIn)];
}
