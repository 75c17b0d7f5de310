/** What a mirror has other processes do, and what it and they say to each other. */
import type { ProgressEvent } from '../../base/events';
import type { Failure, Made } from '../../builder/queue/protocol';
import type { Wish } from '../../mirror/format/debian-offer';
import type { Suite } from '../../store/generations';

/** The same for all tasks of a process. */
export interface Setup {
  root: string;
  suite: Suite;
  compact?: boolean | undefined;
  /** In bytes. */
  maxSize?: number | undefined;
}

export interface TidyOrder {
  /** Packages that have been evicted, and that are kept for the clients that may be downloading them. */
  leaving: string[];
  /** Evicted packages that no client waits for. */
  doomed: string[];
}

export interface Tidied {
  evicted: string[];
  /** More would have been evicted, had it not just been used. */
  isUnfinished: boolean;
  /** Of processor time. */
  milliseconds: number;
}

export interface Tasks {
  /** Converts into the store. */
  convert: { input: Wish; result: Made };
  /** Converts, and puts the result into the served index. */
  serve: { input: Wish; result: Made };
  /** Puts what a worker has made into the served index. False if the suite has changed meanwhile. */
  list: { input: Made; result: boolean };
  /** Asks Debian's archive for updates. */
  refresh: { input: null; result: undefined };
  /** Brings the served index in line with the store. */
  reconcile: { input: Pick<TidyOrder, 'leaving'>; result: undefined };
  tidy: { input: TidyOrder; result: Tidied };
}

export type TaskName = keyof Tasks;

/** One line of JSON, with a tab at its end. Any number of events come before a task's outcome. */
export type Reply = { event: ProgressEvent } | { result?: unknown; failure?: Failure; memory: number };
