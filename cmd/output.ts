/** Writes to stdout and stderr directly: Node's streams are slow to set up, and would make a pipe non-blocking. */
import { fstatSync, writeSync } from 'node:fs';
import { errnoOf } from '../base/errors';
import { lazy } from '../base/lazy';
import { plain } from '../base/text/text';

const loadTty = lazy<typeof import('node:tty')>(() => require('node:tty'));

type Stream = 1 | 2;

const COLORS = { red: 31, green: 32, yellow: 33, dim: 2, bold: 1 } as const;

export function write(fd: Stream, text: string | Buffer): void {
  const bytes = typeof text === 'string' ? Buffer.from(text) : text;
  for (let done = 0; done < bytes.length; ) {
    try {
      done += writeSync(fd, bytes, done);
    } catch (error) {
      // A reader such as `head` has seen enough.
      if (errnoOf(error) === 'EPIPE' || errnoOf(error) === 'ECONNRESET') return;
      // A full disk or a lost terminal under the log must not end a daemon, and could not be reported anyway.
      if (fd === 2 && errnoOf(error) !== 'EAGAIN') return;
      if (errnoOf(error) !== 'EAGAIN') throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2);
    }
  }
}

export function isTerminal(fd: Stream): boolean {
  return process.env.TERM !== 'dumb' && fstatSync(fd).isCharacterDevice() && loadTty().isatty(fd);
}

export function paint(fd: Stream, color: keyof typeof COLORS, text: string): string {
  return !process.env.NO_COLOR && isTerminal(fd) ? `\x1b[${COLORS[color]}m${text}\x1b[0m` : text;
}

export function printLines(lines: string[]): void {
  write(1, lines.map((line) => `${line}\n`).join(''));
}

/** JSON.stringify leaves the second range of control characters as they are. */
export function toJson(value: unknown, indent?: number): string {
  return JSON.stringify(value, null, indent).replace(
    /[\x7f-\x9f]/g,
    (each) => `\\u00${each.charCodeAt(0).toString(16)}`,
  );
}

export function printJson(value: unknown): void {
  write(1, `${toJson(value, isTerminal(1) ? 2 : undefined)}\n`);
}

/** Columns, each as wide as its widest cell. */
export function table(rows: string[][]): string[] {
  const cells = rows.map((row) => row.map(plain));
  const widths = (cells[0] ?? []).map((_, column) =>
    cells.reduce((width, row) => Math.max(width, row[column]?.length ?? 0), 0),
  );
  return cells.map((row) =>
    row
      .map((cell, column) => (column < row.length - 1 ? cell.padEnd(widths[column] as number) : cell))
      .join('  ')
      .trimEnd(),
  );
}

let calledAt = 0;

/** For a process that was there before the call. */
export function restartClock(): void {
  calledAt = process.uptime();
}

export function secondsSinceCall(): number {
  return process.uptime() - calledAt;
}

/** What the user has waited, rounded. */
export function elapsedSeconds(): number {
  return Math.round(secondsSinceCall() * 100) / 100;
}
