/** What the three views have in common. Paths are byte strings. */
import type { ViewSpec } from '../../fuse/view-path';
import type { FrontStep } from '../steps';
import type { Staging } from './staging';

export type ViewKind = 'host' | 'packages' | 'pure';

export interface LayoutInput {
  /** Empty if it has been deleted. */
  cwd: string;
  environment: ReadonlyMap<string, string>;
  /** Folders outside /usr and /etc that the packages fill. */
  grafts: string[];
  feeds: ReadonlySet<string>;
  /** /etc/passwd and /etc/group, where they need more than the host's files have. */
  tables: Record<string, string>;
}

/** The front's last steps before it starts a package's program, and one of the host. Only the host's view has any. */
export interface WaysIn {
  lock: FrontStep[];
  host: FrontStep[];
}

export interface Layout {
  /** What the daemon adds to the packages' files. */
  additions: Pick<ViewSpec, 'files' | 'folders' | 'links' | 'fallbacks' | 'host'>;
  /** Folders that are not the host's in this view. */
  hidden: string[];
  /** The view was made for this working folder, and keeps it although it lies in a hidden one. */
  keepsCwd: boolean;
  /** `served` is where this process can read the view's folder. */
  stage(staging: Staging, served: string, withOverlays: boolean): WaysIn;
}
