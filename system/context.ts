import type { Report } from '../base/events';
import type { Generation, Selection } from '../store/generations';
import type { Root } from '../store/root';
import type { Config } from './config/config';
import type { Settings } from './config/settings';
import type { Purpose } from './lock/requirements';
import type { Candidate } from './resolve/selection';

/** What a change of generation has done to a running system, besides what was asked. */
export interface Effects {
  failedUnits: string[];
  /** What has changed, and takes effect only at the next boot. */
  rebootDue: string[];
}

/** Undoes a step, if the switch that it was for does not come about. */
export type Undo = () => Promise<void>;

/** A root that `pack` has made. Its generations have users, services and a kernel too. */
export interface PackedSystem {
  /** What the file means here: its own packages, or a disk's. `carried` are requests that stay without being locked. */
  complete(
    config: Config,
    current: Selection,
    locked: boolean,
  ): { config: Config; purpose: Purpose; carried: Selection['requests'] };
  /** `after`, with the packages that may not go unless the user names them. `known` may not be in the store yet. */
  protect(before: Selection, after: Selection, known: Candidate[]): Selection;
  /** Says what a switch is going to do that no rollback undoes. */
  announce(before: Selection, after: Selection, known: Candidate[]): void;
  /** Throws a SettingError if the packages, which must be in the store, cannot give what the settings ask for. `owners` must exist too. */
  check(draft: Generation, settings: Settings, owners?: string[]): Promise<void>;
  /** Does what must come before the switch. */
  prepare(draft: Generation, settings: Settings): Promise<Undo>;
  /** Has the next boot switch to `draft`, which `write` writes. With none, it takes that back. */
  stage(next?: { draft: Generation; settings: Settings; write(): void }): Promise<void>;
  /** Has the system return to the generation that is current, unless the next one is confirmed in time. */
  awaitConfirmation(draft: Generation, milliseconds: number): Promise<Undo>;
}

/** What every operation on a root is given. */
export interface Context {
  root: Root;
  report: Report;
  /** Work out the result, and change nothing. */
  dryRun?: boolean | undefined;
  /** Brings what lies outside the store in line with the generations. Operations call it; their callers need not. */
  afterSwitch(root: Root, report: Report): Promise<Effects | undefined>;
  /** Gives undefined for any other root. */
  packedSystem?(root: Root, report: Report): PackedSystem | undefined;
}

/** The `afterSwitch` of a caller that switches nothing, or that does that work itself at a later point. */
export async function skipAfterSwitch(): Promise<undefined> {}
