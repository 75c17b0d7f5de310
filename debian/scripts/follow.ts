/** Follows a package's preinst and postinst as on a first installation. No program of the package is run. */

import { posix } from 'node:path';
import { isOutOfRange } from '../../base/errors';
import type { Member } from '../../hermetic/closure';
import type { PackageTree } from '../../hermetic/tree';
import { type StopReason, type UndoneStep, UndoneSteps } from '../../store/undone-steps';
import { isGenerated } from '../../triggers/handled-steps';
import { isGenerator } from '../../triggers/package-generators';
import type { Unpacked } from '../deb/unpack';
import { ACCOUNT_COMMANDS } from './account-commands';
import { Accounts } from './accounts';
import { BASE_SYSTEM, pathsMadeBy } from './base-system';
import { Debconf } from './debconf';
import { DEBCONF_COMMANDS } from './debconf-commands';
import { DPKG_COMMANDS } from './dpkg-commands';
import type { Effects } from './effects';
import { FILE_COMMANDS } from './file-commands';
import type { ScriptFiles } from './files';
import type { Machine, Simulated } from './machine';
import { REGISTRY_COMMANDS } from './registry-commands';
import { type Budget, Shell } from './shell/interpreter';
import { GiveUp, type Host, type Invocation, type Streams, UNKNOWN } from './shell/types';
import { SYSTEM_COMMANDS } from './system-commands';
import { SystemFiles } from './system-files';
import { TEXT_COMMANDS } from './text-commands';

const COMMANDS = new Map<string, Simulated>(
  Object.entries({
    ...FILE_COMMANDS,
    ...TEXT_COMMANDS,
    ...DPKG_COMMANDS,
    ...DEBCONF_COMMANDS,
    ...ACCOUNT_COMMANDS,
    ...SYSTEM_COMMANDS,
    ...REGISTRY_COMMANDS,
  }),
);
/** Libraries of shell functions that are simulated, or that only talk to a terminal. */
const LIBRARIES = /^\/usr\/share\/debconf\/confmodule$|\/lsb\/init-functions$/;
/** The functions of lsb/init-functions that print a message. */
const LOG_FUNCTION = /^log_\w+_msg$/;
const LOADS_DEBCONF = /^[^#\n]*(\.|source)[ \t]+["']?\/usr\/share\/debconf\/confmodule/m;
const SHELL_SCRIPT = /^#![ \t]*\S*\/(env +)?(ba|da)?sh\b/;

export interface Subject {
  name: string;
  arch: string;
  unpacked: Unpacked;
  /** The rest of its closure, by package name. */
  others: Map<string, Member>;
}

class ScriptHost implements Host {
  readonly files: ScriptFiles;
  noteCount = 0;
  readonly #machine: Machine;
  readonly #budget: Budget = { steps: 0, depth: 0 };
  /** The call of another package's helper script that is being followed. What it leaves undone is put down to it. */
  #helper: string[] | undefined;

  constructor(
    machine: Omit<Machine, 'files'>,
    unpacked: Pick<Unpacked, 'tree' | 'permissions'>,
    others: Member[],
    missing: string[],
  ) {
    this.files = new SystemFiles(unpacked, others, machine.accounts, (step) => this.unhandled(step), missing);
    this.#machine = { ...machine, files: this.files };
  }

  provides(library: string): boolean {
    return LIBRARIES.test(library);
  }

  unhandled(step: UndoneStep): void {
    this.noteCount++;
    this.#machine.effects.unhandled.add(this.#helper ? { kind: 'helper', words: this.#helper } : step);
  }

  locate(name: string): string | undefined {
    const paths = name.includes('/') ? [name] : [`/usr/sbin/${name}`, `/usr/bin/${name}`];
    return paths.find((path) => this.files.kind(path, true) === 'file' && this.files.isExecutable(path));
  }

  run(call: Invocation): number {
    const name = call.name.replace(/^\/(usr\/)?s?bin\//, '');
    const words = [name, ...call.args];
    const isTriggerOfGenerator = name === 'dpkg-trigger' && call.args.some(isGenerated);
    if (isGenerated(posix.basename(name)) || isTriggerOfGenerator || LOG_FUNCTION.test(name)) return 0;
    if (isGenerator(words) && !words.some((word) => word.includes(UNKNOWN))) {
      this.#machine.effects.jobs.push(words);
      return 0;
    }
    const simulated = COMMANDS.get(name);
    const status = simulated ? simulated(call, this.#machine) : this.#runHelper(call, words);
    if (status !== undefined) return status;
    this.unhandled({ kind: 'command', words });
    call.write(UNKNOWN);
    return 1;
  }

  follow(text: string, args: string[], variables: Map<string, string>, streams: Streams): number {
    return new Shell({ variables: new Map(variables), args, status: 0, cwd: '/' }, this, this.#budget).runScript(
      text,
      streams,
    );
  }

  #runHelper(call: Invocation, words: string[]): number | undefined {
    const path = this.locate(call.name.includes('/') ? call.resolve(call.name) : call.name);
    const text = path && this.files.read(path);
    if (!text || !SHELL_SCRIPT.test(text)) return undefined;
    const outer = this.#helper;
    this.#helper ??= words;
    try {
      const status = this.follow(text, [path, ...call.args], call.variables, call);
      if (status !== 0) this.unhandled({ kind: 'helper', words });
      return status;
    } finally {
      this.#helper = outer;
    }
  }
}

/** Throws an error again unless the script itself is its cause. */
function stopReasonOf(error: unknown): StopReason {
  if (error instanceof GiveUp) return error.reason;
  // A pattern that JavaScript cannot read, or a string that it cannot hold, ends the script as our own limits do.
  if (error instanceof SyntaxError || isOutOfRange(error)) return { kind: 'engine-limit', message: error.message };
  throw error;
}

/** Changes the package's tree, and returns the other effects and the dependencies whose files it has taken over. */
export function followScripts({ name, arch, unpacked, others }: Subject): { effects: Effects; overridden: Member[] } {
  const effects: Effects = {
    alternatives: new Map(),
    diversions: new Map(),
    accounts: new Map(),
    memberships: [],
    localFolders: new Set(),
    units: new Set(),
    jobs: [],
    unhandled: new UndoneSteps(),
  };
  const { control, tree, permissions } = unpacked;
  const machine = {
    effects,
    arch,
    packages: new Map([...others, [name, tree.asMember('')]]),
    debconf: new Debconf(name, control.get('templates') ?? ''),
    accounts: new Accounts(effects, [...others.values()]),
    overrides: new Map(),
    temporaries: 0,
  };
  const overridden = new Set<Member>();
  const follow = (script: string, args: string[], own: PackageTree): void => {
    const text = control.get(script);
    if (text === undefined) return;
    // Loading debconf's library runs the package's config script, and then starts this one again.
    if (script !== 'config' && LOADS_DEBCONF.test(text)) follow('config', ['configure', ''], own);
    const host = new ScriptHost(machine, { tree: own, permissions }, [...others.values()], pathsMadeBy(name));
    const variables = {
      PATH: '/usr/sbin:/usr/bin',
      DEBIAN_FRONTEND: 'noninteractive',
      DPKG_MAINTSCRIPT_PACKAGE: name,
      DPKG_MAINTSCRIPT_ARCH: arch,
      DPKG_MAINTSCRIPT_NAME: script,
    };
    try {
      if (!SHELL_SCRIPT.test(text) && /^(#!|\x7fELF)/.test(text)) throw new GiveUp({ kind: 'not-shell' });
      const status = host.follow(
        text,
        [`/var/lib/dpkg/info/${name}.${script}`, ...args],
        new Map(Object.entries(variables)),
        { input: { text: '' }, write: () => {} },
      );
      if (status !== 0 && effects.unhandled.size === 0) throw new GiveUp({ kind: 'exit-status', status });
    } catch (error) {
      effects.unhandled.add({ kind: 'rest-of-script', script, reason: stopReasonOf(error) });
    }
    for (const place of host.files.emptyLocalFolders()) effects.localFolders.add(place);
    for (const member of host.files.overridden) if (member.fullName !== BASE_SYSTEM.fullName) overridden.add(member);
  };
  // A preinst runs before the package's files are there, and they then replace what it has made.
  if (control.has('preinst')) {
    const early = tree.scratchTree();
    follow('preinst', ['install'], early);
    for (const [path, entry] of early.entries)
      if (!tree.entries.has(path) && tree.entries.get(posix.dirname(path))?.kind !== 'symlink')
        tree.entries.set(path, entry);
    // dpkg gives the files that it unpacks the owners and modes that dpkg-statoverride has on record.
    const { files } = new ScriptHost(machine, unpacked, [...others.values()], []);
    for (const [path, override] of machine.overrides) files.setPermissions(path, () => override);
  }
  follow('postinst', ['configure', ''], tree);
  return { effects, overridden: [...overridden] };
}
