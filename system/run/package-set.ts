/** The packages of one sandbox, pinned and checked as they are added. */
import type { Pins } from '../../store/locking';
import type { Manifest } from '../../store/manifest';
import { findWholeManifest } from '../../store/packages';
import { damagedError, findDamage, isSealed } from '../../store/seal';
import type { Fault } from '../../store/verify';
import type { Context } from '../context';

export class Gathering {
  /** The full names that were asked for. */
  readonly tops = new Set<string>();
  /** Some of it is promised, and not in the store. */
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
    return [...this.#manifests.values()];
  }

  /** A damaged image is never started. It is fetched again if it can be. */
  async add(fullNames: string[], mayBePromised = false): Promise<void> {
    this.#pins.add(fullNames);
    for (const fullName of fullNames) this.tops.add(fullName);
    const faults = await this.#read(fullNames, mayBePromised);
    if (faults.length === 0) return;
    const { repairPackages }: typeof import('../operations/repair') = require('../operations/repair');
    const [left] = await repairPackages(this.#context, faults);
    if (left) throw damagedError(left.fullName, left.cause);
    for (const { fullName, cause } of faults)
      this.#context.report({ type: 'warning', message: `repaired ${fullName}: ${cause}` });
    await this.add(fullNames, mayBePromised);
  }

  async #read(fullNames: string[], mayBePromised: boolean): Promise<Fault[]> {
    const { root } = this.#context;
    const faults: Fault[] = [];
    const all = new Set(fullNames);
    for (const fullName of all) {
      const known = this.#manifests.get(fullName);
      const stored = known ? undefined : findWholeManifest(root, fullName);
      const manifest = known ?? stored ?? (mayBePromised ? this.#findPromised(fullName) : undefined);
      if (fullNames.includes(fullName)) for (const each of manifest?.closure ?? []) all.add(each);
      const path = root.image(fullName);
      const damage = stored && !isSealed(path, stored) ? await findDamage(path, stored) : undefined;
      if (manifest && !damage) this.#manifests.set(fullName, manifest);
      else faults.push({ fullName, cause: damage ?? 'its manifest is missing or cannot be read' });
    }
    // gc spares the closure of a pinned package only if the store has its manifest.
    if (this.isLazy) this.#pins.add(all);
    return faults;
  }

  #findPromised(fullName: string): Manifest | undefined {
    const {
      findPromised,
    }: typeof import('../../mirror/client/lazy-records') = require('../../mirror/client/lazy-records');
    const manifest = findPromised(this.#context.root, fullName)?.manifest;
    this.isLazy ||= manifest !== undefined;
    return manifest;
  }
}
