/** What the core tells its caller while it works. */
export type ProgressEvent =
  | { type: 'phase'; label: string; total: number; unit: 'bytes' | 'items' }
  | { type: 'advance'; amount: number; item?: string }
  | { type: 'done' }
  | { type: 'note' | 'warning'; message: string };

export type Report = (event: ProgressEvent) => void;

export const silent: Report = (): void => {};

/** With this set, the command prints each event on stderr as a line of JSON, for the library to read. */
export const EVENTS_VARIABLE = 'ROPKG_LIBRARY_EVENTS';
