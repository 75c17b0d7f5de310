/**
 * Stands for the output of a program that was not run. Text is otherwise byte strings, so this cannot occur in it.
 * Whatever is made from it is unknown too, and is never written into an image.
 */
export const UNKNOWN = '\uffff';

export type PathKind = 'file' | 'directory' | 'symlink';

/** The files that a script sees. Paths are absolute byte strings. */
export interface FileSystem {
  kind(path: string, follow: boolean): PathKind | undefined;
  isExecutable(path: string): boolean;
  list(path: string): string[];
  read(path: string): string | undefined;
  write(path: string, content: string): void;
}

export interface Streams {
  /** What is left of standard input. */
  input: { text: string };
  write(text: string): void;
}

/** One call of a command that is not the shell's own. */
export interface Invocation extends Streams {
  name: string;
  args: string[];
  /** Makes a path absolute. */
  resolve(path: string): string;
  variables: Map<string, string>;
}

/** What the shell runs on. */
export interface Host {
  files: FileSystem;
  /** Returns the exit status. */
  run(call: Invocation): number;
  /** What `command -v` prints. */
  locate(name: string): string | undefined;
  /** Whether sourcing this file is to be skipped, because `run` has its functions. */
  provides(library: string): boolean;
  /** Notes something that the script does and that has no effect here. */
  unhandled(what: string): void;
}

/** Unwinds for `break`, `continue`, `return` and `exit`. */
export class Jump {
  readonly kind: 'break' | 'continue' | 'return' | 'exit';
  /** Loops to leave, or the status. */
  value: number;

  constructor(kind: Jump['kind'], value: number) {
    this.kind = kind;
    this.value = value;
  }
}

/** The script cannot be followed any further. */
export class GiveUp extends Error {}

export interface State {
  variables: Map<string, string>;
  /** $0, then the positional parameters. */
  args: string[];
  status: number;
  cwd: string;
}
