/** What a package's scripts do besides writing files, as data. */
import type { UndoneSteps } from '../../store/undone-steps';

export interface Alternative {
  name: string;
  priority: number;
  /** The master link first. Each `path` is what `link` leads to. */
  links: { name: string; link: string; path: string }[];
}

export interface Account {
  name: string;
  /** The package makes a group of this name. */
  hasGroup?: true;
  /** Only a number that the script chose, as for a user. */
  groupId?: string | undefined;
  /** Undefined for a group alone. */
  user?: { id?: string | undefined; group: string; home: string; shell: string; comment: string };
}

/** What a package's scripts do besides writing files, as data. */
export interface Effects {
  alternatives: Map<string, Alternative>;
  /** Where another package's file goes, by its usual path. */
  diversions: Map<string, string>;
  accounts: Map<string, Account>;
  memberships: { user: string; group: string }[];
  /** Empty folders in /usr/local, by their places in an image. The image itself does not have them. */
  localFolders: Set<string>;
  /** systemd units to enable. */
  units: Set<string>;
  /** Calls of programs that triggers/package-generators.ts runs for real. */
  jobs: string[][];
  unhandled: UndoneSteps;
}
