/** How one build is to run. */
import type { Report } from '../../base/events';
import type { Suite } from '../../store/generations';
import type { Variation } from './build-sandbox';

export interface BuildOptions {
  report: Report;
  /** Where to look for the packages that a build lacks. */
  suite?: Suite | undefined;
  /** After a failure, open a shell in the sandbox as the build left it. */
  shell?: boolean | undefined;
  variation?: Variation | undefined;
}
