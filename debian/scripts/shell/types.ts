import { type StopReason, type UndoneStep, wordStopReason } from '../../../store/undone-steps';

/**
 * Stands for the output of a program that was not run. Text is otherwise byte strings, so this cannot occur in it.
 * Whatever is made from it is unknown too, and is never written into an image.
 */
export const UNKNOWN = '\uffff';

/** What `$$` gives. No process has this number, so a file that holds it can be recognized. */
export const PROCESS_ID = '4194319';

export const MAX_TEXT = 16 * 1024 * 1024;

/** `#!/bin/sh` is dash. */
export type Dialect = 'dash' | 'bash';

export type PathKind = 'file' | 'directory' | 'symlink';

/** The files that a script sees. Paths are absolute byte strings. */
export interface FileSystem {
  kind(path: string, follow: boolean): PathKind | undefined;
  isExecutable(path: string): boolean;
  list(path: string): string[];
  read(path: string): string | undefined;
  write(path: string, content: string): void;
  /** Makes an empty file unless there is one. False if no file can be there. */
  create(path: string, umask: number): boolean;
  /** With every link followed. The last name need not exist. */
  realPath(path: string): string;
}

/** What a command inherits. */
export interface Streams {
  /** What is left of standard input. */
  input: { text: string };
  write(text: string): void;
  /** Standard error. Messages are not modelled, so a command that complains writes `UNKNOWN`. */
  writeError?(text: string): void;
  umask?: number;
}

/** One call of a command that is not the shell's own. */
export interface Invocation extends Streams {
  name: string;
  args: string[];
  /** Makes a path absolute. */
  resolve(path: string): string;
  /** The environment. What the command sets here is set in the shell, as by a function. */
  variables: Map<string, string>;
  /** Runs another program, with nothing on its standard input. */
  start(words: string[]): number;
}

/** What the shell runs on. */
export interface Host {
  files: FileSystem;
  /** Returns the exit status. A command that is not modelled is noted, writes `UNKNOWN` and fails. */
  run(call: Invocation): number;
  /** What `command -v` prints. */
  locate(name: string): string | undefined;
  /** Whether sourcing this file is to be skipped, because `run` has its functions. */
  provides(library: string): boolean;
  /** Notes something that the script does and that has no effect here. */
  unhandled(step: UndoneStep): void;
  /** How often that has been called. */
  readonly noteCount: number;
}

/** Unwinds for `break`, `continue`, `return` and `exit`. */
export class Jump {
  readonly kind: 'break' | 'continue' | 'return' | 'exit';
  /** Loops to leave, or the status. */
  value: number;
  /** Whether an expansion has failed. */
  readonly isError: boolean;

  constructor(kind: Jump['kind'], value: number, isError = false) {
    this.isError = isError;
    this.kind = kind;
    this.value = value;
  }
}

/** The script cannot be followed any further. */
export class GiveUp extends Error {
  readonly reason: StopReason;

  constructor(reason: StopReason) {
    super(wordStopReason(reason));
    this.reason = reason;
  }
}

/** How a script is started. */
export interface State {
  variables: Map<string, string>;
  /** $0, then the positional parameters. */
  args: string[];
  status: number;
  cwd: string;
}
