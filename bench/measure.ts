/** Timing contenders side by side, and reporting ratios. */
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Argv, run, SCRATCH } from './shell';

export interface Contender {
  /** Not timed. Returns what to time. */
  prepare(): Argv | (() => unknown);
  /** For one that is too slow to take part in every round. */
  rounds?: number;
}

export interface Result {
  name: string;
  value: number;
  unit: string;
  target?: string;
  met?: boolean;
}

export const results: Result[] = [];

const SAVED = join(SCRATCH, 'results.json');

/** The latest of each result, by name. */
export function savedResults(): Record<string, Result> {
  return existsSync(SAVED) ? JSON.parse(readFileSync(SAVED, 'utf8')) : {};
}

export function saveResults(): void {
  const latest = Object.fromEntries(results.map((result) => [result.name, result]));
  writeFileSync(SAVED, JSON.stringify({ ...savedResults(), ...latest }, null, 2));
}

export const NODE: Contender = { prepare: () => [process.execPath, '-e', '0'] };

function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return ((sorted[sorted.length >> 1] as number) + (sorted[(sorted.length - 1) >> 1] as number)) / 2;
}

/** hyperfine times the program alone. Node's own cost of starting one would blur short times. */
export function timeOnce(argv: Argv): number {
  const file = join(SCRATCH, 'time.json');
  const quoted = argv.map((word) => `'${word.replaceAll("'", "'\\''")}'`).join(' ');
  run(['hyperfine', '--shell=none', '--runs=1', '--style=none', `--export-json=${file}`, quoted]);
  return JSON.parse(readFileSync(file, 'utf8')).results[0].mean * 1000;
}

async function timeCall(call: () => unknown): Promise<number> {
  const start = performance.now();
  const own = await call();
  return typeof own === 'number' ? own : performance.now() - start;
}

/** Median milliseconds of each. They take turns, so that a change in the machine's speed meets them all alike. */
export async function race<Name extends string>(
  rounds: number,
  contenders: Record<Name, Contender>,
  { isWarm = false }: { isWarm?: boolean } = {},
): Promise<Record<Name, number>> {
  const entries = Object.entries<Contender>(contenders).map(([name, contender]) => ({
    name,
    contender,
    times: [] as number[],
  }));
  // The first round only warms the caches.
  for (let round = isWarm ? 1 : 0; round <= rounds; round++) {
    for (const { contender, times } of entries) {
      if (round > (contender.rounds ?? rounds)) continue;
      const job = contender.prepare();
      // What the last contender left unwritten must not be charged to this one.
      run(['sync', '-f', SCRATCH]);
      const time = Array.isArray(job) ? timeOnce(job) : await timeCall(job);
      if (round > 0) times.push(time);
    }
  }
  return Object.fromEntries(entries.map(({ name, times }) => [name, median(times)])) as Record<Name, number>;
}

export function peakMegabytes(argv: Argv): number {
  const file = join(SCRATCH, 'memory.txt');
  run(['/usr/bin/time', '--format=%M', `--output=${file}`, ...argv]);
  return Number(readFileSync(file, 'utf8')) * 0.001024;
}

export function record(
  name: string,
  value: number,
  unit: string,
  bound: { atMost?: number; atLeast?: number } = {},
): void {
  const { atMost, atLeast } = bound;
  const target = atMost !== undefined ? `at most ${atMost}` : atLeast !== undefined ? `at least ${atLeast}` : undefined;
  const met = value <= (atMost ?? value) && value >= (atLeast ?? value);
  results.push({ name, value, unit, ...(target && { target, met }) });
  console.log(
    `  ${name.padEnd(64)} ${value.toFixed(value < 20 ? 2 : 0).padStart(8)} ${unit.padEnd(4)} ${target ? `${met ? 'ok' : 'MISSED'}: ${target}` : ''}`.trimEnd(),
  );
}

export function recordTimes(title: string, times: Record<string, number>): void {
  for (const [name, time] of Object.entries(times)) record(`${title}: ${name}`, time, 'ms');
}
