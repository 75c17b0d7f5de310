/** What comes before a switch on a system that `pack` made. If any of it fails, nothing has changed. */
import { existsSync } from 'node:fs';
import { cannot } from '../../base/errors';
import type { Report } from '../../base/events';
import { syncFileSystem } from '../../base/fs/files';
import { nativeFile } from '../../base/home';
import { ownerIn } from '../../base/ids';
import { bytesOf, startProgram } from '../../base/process/processes';
import {
  currentGeneration,
  currentNumber,
  type Generation,
  type Selection,
  tryReadGeneration,
} from '../../store/generations';
import { oneAtATime } from '../../store/locking';
import { tryParseQuery } from '../../store/names';
import type { Root } from '../../store/root';
import { suiteOfRequests } from '../../store/suites';
import type { Config } from '../../system/config/config';
import { mountsOf } from '../../system/config/image';
import { BASE_PACKAGE, type Machine, warnOfOtherPartitions } from '../../system/config/machine';
import { findSettings, type Settings } from '../../system/config/settings';
import { changeStanding } from '../../system/config/standing';
import type { PackedSystem, Undo } from '../../system/context';
import { packagesForSettings } from '../../system/lock/additions';
import { withDebians } from '../../system/lock/requirements';
import type { Candidate } from '../../system/resolve/selection';
import { keepServicesWithData } from '../services/data';
import { announceUpgrades } from '../services/upgrades';
import { bootJob, deriveFor } from './activate';
import { syncBootEntries } from './boot-entries';
import { checkConsole, checkSettings } from './check';
import { filesOf } from './configure';
import { writeBootFiles } from './kernels';
import { frontOf, runtimeOf, unpackRuntime } from './runtimes';
import { readSecrets } from './secrets';
import { isRunning, Systemd } from './systemd';
import { startTimer } from './unconfirmed';

const NOTHING_TO_UNDO: Undo = () => Promise.resolve();

export class PackedRoot implements PackedSystem {
  readonly #root: Root;
  readonly #machine: Machine;
  readonly #report: Report;

  constructor(root: Root, machine: Machine, report: Report) {
    this.#root = root;
    this.#machine = machine;
    this.#report = report;
  }

  /** The machine's own system.toml lists all that it needs to boot. Any other file gets the packages that `pack` would add. */
  complete(config: Config, current: Selection, locked: boolean): ReturnType<PackedSystem['complete']> {
    const listed = new Set(config.requirements.map(({ query }) => tryParseQuery(query)?.name));
    const { encrypted: isEncrypted, signed: isSigned } = this.#machine;
    if (listed.has(BASE_PACKAGE) && listed.has('systemd')) {
      // Another release divides its packages in another way.
      if (!locked && config.suite && config.suite.name !== suiteOfRequests(current.requests)?.name)
        return { config, purpose: { use: 'disk', isEncrypted, isSigned }, carried: [] };
      const lacking = packagesForSettings(config).filter(
        (name) => !locked && !current.packages.some((each) => each.name === name),
      );
      return { config: withDebians(config, lacking), purpose: { use: 'own' }, carried: [] };
    }
    if (config.files.length > 0)
      this.#report({ type: 'note', message: 'note: only `pack` and `deploy` copy [[files]]; they stay as they are' });
    warnOfOtherPartitions(this.#machine, mountsOf(config), this.#report);
    const isBase = ({ query }: { query: string }): boolean => tryParseQuery(query)?.name === BASE_PACKAGE;
    return {
      config,
      purpose: { use: 'disk', isEncrypted, isSigned },
      carried: listed.has(BASE_PACKAGE) ? [] : current.requests.filter(isBase),
    };
  }

  protect(before: Selection, after: Selection, known: Candidate[]): Selection {
    return keepServicesWithData(this.#root, { before, after, known }, this.#report);
  }

  announce(before: Selection, after: Selection, known: Candidate[]): void {
    announceUpgrades(this.#root, { before, after, known }, this.#machine.required, this.#report);
  }

  async check(draft: Generation, settings: Settings, owners: string[] = []): Promise<void> {
    const root = this.#root;
    this.#checkSecrets(settings);
    // A dry run that leaves the table as it is fetches nothing.
    if (!draft.packages.every(({ fullName }) => existsSync(root.manifest(fullName)))) return;
    const files = filesOf(root, draft, [], this.#report);
    try {
      const ids = await checkSettings(root, draft, files, settings);
      for (const owner of owners) ownerIn(ids, owner, 'on the system, to own [[files]]');
      await checkConsole(files, this.#newConsoleSettings(settings));
    } finally {
      files.close();
    }
  }

  #currentSettings(): Settings | undefined {
    return findSettings(this.#root, tryReadGeneration(this.#root, currentNumber(this.#root))?.settings);
  }

  /** A disk may have been packed with a secret that it still lacks. That must not hold up other changes. */
  #checkSecrets(settings: Settings): void {
    const current = this.#currentSettings();
    const isKnown = (fault: Error): boolean =>
      current !== undefined && readSecrets(this.#root, current).faults.some(({ message }) => message === fault.message);
    const fault = readSecrets(this.#root, settings).faults.find((each) => !isKnown(each));
    if (fault) throw fault;
  }

  /** Leaves out a keymap or font that is unchanged, since `pack` may have taken it from its host and not from a package. */
  #newConsoleSettings(settings: Settings): Settings {
    const old = this.#currentSettings();
    return old?.keymap === settings.keymap && old?.font === settings.font
      ? { ...settings, keymap: undefined, font: undefined }
      : settings;
  }

  async prepare(draft: Generation, settings: Settings): Promise<Undo> {
    const isOwn = await this.#prepareRuntime(draft);
    if (this.#root.path !== '/') return NOTHING_TO_UNDO;
    // If the generation has another ropkg, that one makes the initrd, with its own /init.
    if (isOwn) await oneAtATime(this.#root, 'activation', () => this.#prepareBoot(draft, settings));
    return this.#stopLeaving(draft);
  }

  /** Returns whether the generation would be activated by this very ropkg. */
  async #prepareRuntime(draft: Generation): Promise<boolean> {
    const runtime = runtimeOf(draft);
    if (runtime) await unpackRuntime(this.#root, runtime, true, this.#report);
    if (this.#root.path !== '/' || !runtime || frontOf(runtime) === nativeFile('ropkg')) return true;
    await bytesOf(startProgram('it', [frontOf(runtime), '--version'])).catch((error: unknown) => {
      throw cannot(`start the ropkg of ${runtime}`, error);
    });
    return false;
  }

  async #prepareBoot(draft: Generation, settings: Settings): Promise<void> {
    await deriveFor(this.#root, draft, this.#report);
    await writeBootFiles(bootJob(this.#root, this.#machine, this.#report), draft, settings).catch((error: unknown) => {
      throw cannot('put the kernel on the EFI partition', error);
    });
  }

  async stage(next?: Parameters<PackedSystem['stage']>[0]): Promise<void> {
    const root = this.#root;
    if (next) await this.#prepareRuntime(next.draft);
    await oneAtATime(root, 'activation', async () => {
      const job = bootJob(root, this.#machine, this.#report);
      if (next) await this.#prepareBoot(next.draft, next.settings);
      next?.write();
      syncFileSystem(root.images);
      const staged = next && { generation: next.draft.number, previous: next.draft.parent };
      const { good } = changeStanding(root, () => ({ staged }));
      await syncBootEntries(job, currentGeneration(root), good);
    });
  }

  /** A service whose package leaves is stopped while the programs that stop it are still there. */
  async #stopLeaving(draft: Generation): Promise<Undo> {
    const staying = new Set(draft.packages.map(({ name }) => name));
    const current = tryReadGeneration(this.#root, currentNumber(this.#root));
    const leaving = current?.packages.filter(({ name }) => !staying.has(name)) ?? [];
    if (leaving.length === 0) return NOTHING_TO_UNDO;
    const systemd = new Systemd(this.#report);
    const files = filesOf(this.#root, draft, [], this.#report);
    const units: string[] = [];
    try {
      for (const { Id, FragmentPath, SourcePath } of (await systemd.units()).filter(isRunning)) {
        const path = SourcePath.startsWith('/etc/init.d/') ? SourcePath : FragmentPath;
        const inImage = path.replace(/^(\/usr)?\/lib\//, '/out/lib/');
        if (
          path &&
          leaving.some(({ fullName }) => existsSync(`/ro/${fullName}${inImage}`)) &&
          !(await files.resolve(path))
        )
          units.push(Id);
      }
    } finally {
      files.close();
    }
    if (units.length > 0) await systemd.run('systemctl', 'stop', '--', ...units);
    return (): Promise<void> => systemd.queue('start', units);
  }

  awaitConfirmation(draft: Generation, milliseconds: number): Promise<Undo> {
    return startTimer(this.#root, draft, milliseconds);
  }
}
