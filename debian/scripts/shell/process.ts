/** The state of one shell process. A subshell has a copy. */

import { posix } from 'node:path';
import type { Function as Definition } from 'unbash';
import type { UndoneStep } from '../../../store/undone-steps';
import { type Dialect, type Host, type State, UNKNOWN } from './types';
import { Variables } from './variables';

export type Option = 'allexport' | 'errexit' | 'noclobber' | 'noglob' | 'nounset' | 'nullglob' | 'pipefail';

/** An open file. One that cannot be read or written lacks that member. */
export interface Descriptor {
  input?: { text: string };
  write?(text: string): void;
  /** The file that is being read. */
  source?: string;
}

export const DEFAULT_IFS = ' \t\n';

export class Process {
  readonly host: Host;
  readonly dialect: Dialect;
  variables: Variables;
  /** $0, then the positional parameters. */
  args: string[];
  status: number;
  cwd: string;
  umask = 0o022;
  options = new Set<Option>();
  functions = new Map<string, Definition>();
  descriptors = new Map<number, Descriptor>();
  exitTrap: string | undefined;
  /** While that trap runs, the status with which the shell is leaving. */
  leaving: number | undefined;
  /** Whether the status of what runs now is tested, so that `set -e` does not apply. */
  isTested = false;
  /** How many loops, functions and sourced files are running. */
  nesting = { loops: 0, functions: 0, sources: 0 };
  /** The host's count of notes when the script started. */
  #notesBefore: number;

  constructor({ variables, args, status, cwd }: State, host: Host, dialect: Dialect) {
    this.host = host;
    this.dialect = dialect;
    this.variables = new Variables(variables);
    this.args = args;
    this.status = status;
    this.cwd = cwd;
    this.#notesBefore = host.noteCount;
  }

  fork(): Process {
    const child = new Process({ ...this, variables: new Map() }, this.host, this.dialect);
    child.#notesBefore = this.#notesBefore;
    return Object.assign(child, {
      variables: this.variables.copy(),
      umask: this.umask,
      options: new Set(this.options),
      functions: new Map(this.functions),
      descriptors: new Map(this.descriptors),
      isTested: this.isTested,
      nesting: { ...this.nesting },
    });
  }

  /** After a note, a command may fail only because of what was not done. */
  get hasNote(): boolean {
    return this.host.noteCount > this.#notesBefore;
  }

  get isBash(): boolean {
    return this.dialect === 'bash';
  }

  get separators(): string {
    const separators = this.variables.get('IFS') ?? DEFAULT_IFS;
    this.decideBy(separators);
    return separators;
  }

  /** Notes what is not modelled, and returns the text that stands for its result. */
  note(step: UndoneStep): string {
    this.host.unhandled(step);
    return UNKNOWN;
  }

  /** Called with whatever decides the script's course. False, with a note, if some of it is unknown. */
  decideBy(...texts: string[]): boolean {
    const isKnown = !texts.some((text) => text.includes(UNKNOWN));
    if (!isKnown) this.note({ kind: 'unknown-output' });
    return isKnown;
  }

  assign(name: string, value: string): void {
    if (this.variables.isReadonly(name)) this.note({ kind: 'read-only-variable', variable: name });
    else if (this.isBash && name === 'GLOBIGNORE') this.note({ kind: 'special-variable', variable: name });
    else this.variables.change(name, this.options.has('allexport') ? { value, exported: true } : { value });
  }

  assignItems(name: string, items: readonly string[]): void {
    if (this.variables.isReadonly(name)) this.note({ kind: 'read-only-variable', variable: name });
    else this.variables.change(name, { value: items[0], items });
    if (!this.hasNote) this.decideBy(items.join(''));
  }

  /** Writes a message to standard error, and returns the status. */
  complain(status: number): number {
    this.descriptors.get(2)?.write?.(UNKNOWN);
    return status;
  }

  /** Makes a path absolute. `..` goes up from where a link leads, and from nothing but a folder. */
  resolve(path: string): string {
    const { files } = this.host;
    if (path === '') return '/\0';
    const step = (folder: string, name: string): string => {
      if (name !== '..') return posix.join(folder, name);
      return files.kind(folder, true) === 'directory' ? posix.dirname(files.realPath(folder)) : `${folder}/\0/\0`;
    };
    return path.split('/').reduce(step, path.startsWith('/') ? '/' : this.cwd);
  }
}
