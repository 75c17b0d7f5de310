/** What comes before a switch on a system that `pack` made. If any of it fails, nothing has changed. */
import { existsSync } from 'node:fs';
import { cannot } from '../../base/errors';
import type { Report } from '../../base/events';
import { nativeFile } from '../../base/home';
import { bytesOf, startProgram } from '../../base/process/processes';
import { currentNumber, type Generation, type Selection, tryReadGeneration } from '../../store/generations';
import { oneAtATime } from '../../store/locking';
import { tryParseQuery } from '../../store/names';
import type { Root } from '../../store/root';
import type { Config } from '../../system/config/config';
import { BASE_PACKAGE, type Machine } from '../../system/config/machine';
import { findSettings, type Settings } from '../../system/config/settings';
import type { PackedSystem, Undo } from '../../system/context';
import { packagesForSettings } from '../../system/lock/additions';
import { withDebians } from '../../system/lock/requirements';
import { bootJob, deriveFor } from './activate';
import { checkConsole, checkSettings } from './check';
import { filesOf } from './configure';
import { writeBootFiles } from './kernels';
import { frontOf, runtimeOf, unpackRuntime } from './runtimes';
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
    if (listed.has(BASE_PACKAGE) && listed.has('systemd')) {
      const lacking = packagesForSettings(config).filter(
        (name) => !locked && !current.packages.some((each) => each.name === name),
      );
      return { config: withDebians(config, lacking), purpose: { use: 'own' }, carried: [] };
    }
    if (config.files.length > 0)
      this.#report({ type: 'note', message: 'note: only `pack` copies [[files]]; they stay as they are' });
    const isBase = ({ query }: { query: string }): boolean => tryParseQuery(query)?.name === BASE_PACKAGE;
    return {
      config,
      purpose: { use: 'disk', isEncrypted: this.#machine.encrypted },
      carried: listed.has(BASE_PACKAGE) ? [] : current.requests.filter(isBase),
    };
  }

  async check(draft: Generation, settings: Settings): Promise<void> {
    const root = this.#root;
    // A dry run that leaves the table as it is fetches nothing.
    if (!draft.packages.every(({ fullName }) => existsSync(root.manifest(fullName)))) return;
    const files = filesOf(root, draft, [], this.#report);
    try {
      await checkSettings(root, draft, files, settings);
      await checkConsole(files, this.#newConsoleSettings(settings));
    } finally {
      files.close();
    }
  }

  /** Leaves out a keymap or font that is unchanged, since `pack` may have taken it from its host and not from a package. */
  #newConsoleSettings(settings: Settings): Settings {
    const old = findSettings(this.#root, tryReadGeneration(this.#root, currentNumber(this.#root))?.settings);
    return old?.keymap === settings.keymap && old?.font === settings.font
      ? { ...settings, keymap: undefined, font: undefined }
      : settings;
  }

  async prepare(draft: Generation, settings: Settings): Promise<Undo> {
    const root = this.#root;
    const report = this.#report;
    const runtime = runtimeOf(draft);
    if (runtime) await unpackRuntime(root, runtime, true, report);
    if (root.path !== '/') return NOTHING_TO_UNDO;
    if (runtime && frontOf(runtime) !== nativeFile('ropkg')) {
      await bytesOf(startProgram('it', [frontOf(runtime), '--version'])).catch((error: unknown) => {
        throw cannot(`start the ropkg of ${runtime}`, error);
      });
    } else {
      // If the generation has another ropkg, that one makes the initrd, with its own /init.
      await oneAtATime(root, 'activation', async () => {
        await deriveFor(root, draft, report);
        await writeBootFiles(bootJob(root, this.#machine, report), draft, settings).catch((error: unknown) => {
          throw cannot('put the kernel on the EFI partition', error);
        });
      });
    }
    return this.#stopLeaving(draft);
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
