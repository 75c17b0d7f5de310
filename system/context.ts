import type { Report } from '../base/events';
import type { Root } from '../store/root';

/** What every operation on a root is given. */
export interface Context {
  root: Root;
  report: Report;
  /** Work out the result, and change nothing. */
  dryRun?: boolean | undefined;
}
