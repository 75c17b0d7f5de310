import type { Report } from '../base/events';
import type { Root } from '../store/root';

/** What every operation on a root is given. */
export interface Context {
  root: Root;
  report: Report;
  /** Work out the result, and change nothing. */
  dryRun?: boolean | undefined;
  /** Brings what lies outside the store in line with the generations. Operations call it; their callers need not. */
  afterSwitch(root: Root, report: Report): Promise<void>;
}

/** The `afterSwitch` of a caller that switches nothing, or that does that work itself at a later point. */
export async function skipAfterSwitch(): Promise<void> {}
