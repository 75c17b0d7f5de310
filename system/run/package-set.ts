/** The packages of one sandbox, pinned and checked as they are added. */

import { lazy } from '../../base/lazy';
import { type AskedCommands, commandsAskedWithAll } from '../../store/commands';
import type { Pins } from '../../store/locking';
import type { Manifest } from '../../store/manifest';
import { findWholeManifest } from '../../store/packages';
import { damagedError, findDamage, isSealed } from '../../store/seal';
import type { Fault } from '../../store/verify';
import type { Context } from '../context';

const loadRepair = lazy<typeof import('../operations/repair')>(() => require('../operations/repair'));
const loadLazyRecords = lazy<typeof import('../../mirror/client/lazy-records')>(() =>
  require('../../mirror/client/lazy-records'),
);

export class RunSet {
  /** The full names that were asked for. */
  readonly tops = new Set<string>();
  /** Some of it is not in the store, and is fetched as it is read. */
  isLazy = false;
  readonly #manifests = new Map<string, Manifest>();
  readonly #context: Context;
  readonly #pins: Pins;

  constructor(context: Context, pins: Pins) {
    this.#context = context;
    this.#pins = pins;
  }

  /** Of the whole closure. */
  get manifests(): Manifest[] {
    const closure = new Set([...this.tops].flatMap((top) => this.#manifests.get(top)?.closure ?? []));
    return [...closure].flatMap((fullName) => this.#manifests.get(fullName) ?? []);
  }

  askedCommands(): AskedCommands {
    return commandsAskedWithAll(this.tops, {
      manifest: (fullName) => this.#manifests.get(fullName),
      imageFile: (fullName) => this.#context.root.image(fullName),
    });
  }

  /** A damaged image is never started. It is fetched again if it can be. */
  async add(fullNames: string[], mayBeLazy = false): Promise<void> {
    this.#pins.add(fullNames);
    for (const fullName of fullNames) this.tops.add(fullName);
    const faults = await this.#read(fullNames, mayBeLazy);
    if (faults.length === 0) return;
    const [left] = await this.#repair(faults);
    if (left) throw damagedError(left.fullName, left.cause);
    await this.add(fullNames, mayBeLazy);
  }

  /** For packages that the command may not need: one that is damaged beyond repair is left out, with a warning. */
  async addWhole(fullNames: string[]): Promise<void> {
    const { root, report } = this.#context;
    this.#pins.add(fullNames);
    const faults = await this.#read(fullNames, false);
    const left = faults.length > 0 ? await this.#repair(faults) : [];
    for (const { fullName, cause } of left)
      report({
        type: 'warning',
        message: `left out ${fullName}, and what needs it: ${cause}; run \`ropkg verify --repair\``,
      });
    const isWhole = (top: string): boolean =>
      !left.some(({ fullName }) => fullName === top || findWholeManifest(root, top)?.closure.includes(fullName));
    await this.add(fullNames.filter(isWhole));
  }

  /** Returns the faults that remain. */
  async #repair(faults: Fault[]): Promise<Fault[]> {
    const { repairPackages } = loadRepair();
    const left = await repairPackages(this.#context, faults);
    for (const { fullName, cause } of faults.filter((fault) => !left.includes(fault)))
      this.#context.report({ type: 'warning', message: `repaired ${fullName}: ${cause}` });
    return left;
  }

  async #read(fullNames: string[], mayBeLazy: boolean): Promise<Fault[]> {
    const { root } = this.#context;
    const faults: Fault[] = [];
    const tops = new Set(fullNames);
    const all = new Set(fullNames);
    for (const fullName of all) {
      const known = this.#manifests.get(fullName);
      const stored = known ? undefined : findWholeManifest(root, fullName);
      const manifest = known ?? stored ?? (mayBeLazy ? this.#findLazyRecord(fullName) : undefined);
      if (tops.has(fullName)) for (const each of manifest?.closure ?? []) all.add(each);
      const path = root.image(fullName);
      const damage = stored && !isSealed(path, stored) ? await findDamage(path, stored) : undefined;
      if (manifest && !damage) this.#manifests.set(fullName, manifest);
      else faults.push({ fullName, cause: damage ?? 'its manifest is missing or cannot be read' });
    }
    // gc spares the closure of a pinned package only if the store has its manifest.
    if (this.isLazy) this.#pins.add(all);
    return faults;
  }

  #findLazyRecord(fullName: string): Manifest | undefined {
    const { findLazyRecord } = loadLazyRecords();
    const manifest = findLazyRecord(this.#context.root, fullName)?.manifest;
    this.isLazy ||= manifest !== undefined;
    return manifest;
  }
}
