/**
 * What `deploy` and a machine say to each other. Both ends are the same build of ropkg, so this may change freely.
 * The machine gets frames: the offer, and then each thing that it has asked for. It answers in lines of JSON.
 */
import type { ErrorCode } from '../../base/errors';
import type { ProgressEvent } from '../../base/events';
import type { Selection } from '../../store/generations';
import type { NewRepository } from '../../system/config/edit';
import type { Settings } from '../../system/config/settings';
import type { Effects } from '../../system/context';

export const FRAME = { data: 0, gzip: 1, end: 2 } as const;

/** Starts each of the machine's lines. A login may print others. */
export const LINE_MARK = 'ropkg-deploy ';
/** Ends each, and tells it from one that was cut off. No JSON text holds it. */
export const LINE_END = '\t';

export interface Offer extends Pick<Selection, 'requests' | 'alternatives'> {
  /** Tells this deploy's record from an earlier one's. */
  id: string;
  action: string;
  settings: Settings | undefined;
  /** Each package's SHA-256, by its full name. */
  packages: Record<string, string>;
  /** The keys of the files that are derived from them. */
  derived: string[];
  /** The digest of the listing of [[files]], and the owners in it. */
  files: string;
  owners: string[];
  repositories: NewRepository[];
  partitions: string[];
  dryRun: boolean;
  nextBoot: boolean;
  /** In milliseconds. */
  confirmWithin: number | undefined;
}

export interface Want {
  /** `record` is that of a derived image. A listing and its parts are `file`s too. */
  kind: 'manifest' | 'image' | 'record' | 'derived' | 'file';
  name: string;
  start?: number;
}

export interface Applied {
  generation: number;
  previous: number;
  /** It returns to `previous` unless it is confirmed. */
  waits: boolean;
  effects: Effects | undefined;
  /** As `apply` would print it, and with --json. */
  lines: string[];
  json: object;
}

export interface Failure {
  code: ErrorCode;
  message: string;
  hint?: string | undefined;
  /** Below `system`, if the fault is in that table. */
  key?: readonly (string | number)[] | undefined;
}

export interface Report {
  applied?: Applied;
  failure?: Failure;
  /** The one that is current now. */
  generation: number;
  /** It may yet be rolled back. */
  isUnconfirmed: boolean;
}

export interface Line {
  event?: ProgressEvent;
  want?: Want;
  /** How many bytes it is going to ask for. */
  total?: number;
  /** The last line. */
  report?: Report;
}
