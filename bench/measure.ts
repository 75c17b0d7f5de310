/** Timing contenders side by side, and reporting ratios. */
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { OTHER, programUses, withProgram } from './programs';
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

async function timeTurn(contender: Contender): Promise<number> {
  const job = contender.prepare();
  // What the last contender left unwritten must not be charged to this one.
  run(['sync', '-f', SCRATCH]);
  return Array.isArray(job) ? timeOnce(job) : timeCall(job);
}

/** For a race's result, the medians of the same contenders with the other commit's program. */
const otherTimes = new WeakMap<object, Map<string, number>>();

/** Median milliseconds of each. They take turns, so that a change in the machine's speed meets them all alike. */
export async function race<Name extends string>(
  rounds: number,
  contenders: Record<Name, Contender>,
  { isWarm = false }: { isWarm?: boolean } = {},
): Promise<Record<Name, number>> {
  const entries = Object.entries<Contender>(contenders).map(([name, contender]) => ({
    name,
    contender,
    isRopkg: false,
    times: [] as number[],
    others: [] as number[],
  }));
  // The first round only warms the caches.
  for (let round = isWarm ? 1 : 0; round <= rounds; round++) {
    const running = entries.filter(({ contender }) => round <= (contender.rounds ?? rounds));
    for (const entry of running) {
      const uses = programUses();
      const time = await timeTurn(entry.contender);
      entry.isRopkg = programUses() > uses;
      if (round > 0) entry.times.push(time);
    }
    for (const entry of running) {
      if (!OTHER || !entry.isRopkg) continue;
      const time = await withProgram(OTHER.program, () => timeTurn(entry.contender));
      if (round > 0) entry.others.push(time);
    }
  }
  const medians = Object.fromEntries(entries.map(({ name, times }) => [name, median(times)]));
  const compared = entries.filter(({ others }) => others.length > 0);
  otherTimes.set(medians, new Map(compared.map(({ name, others }) => [name, median(others)])));
  return medians as Record<Name, number>;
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
    `  ${name.padEnd(72)} ${value.toFixed(value < 20 ? 2 : 0).padStart(8)} ${unit.padEnd(4)} ${target ? `${met ? 'ok' : 'MISSED'}: ${target}` : ''}`.trimEnd(),
  );
}

export function recordTimes(title: string, times: Record<string, number>): void {
  for (const [name, time] of Object.entries(times)) {
    record(`${title}: ${name}`, time, 'ms');
    const other = otherTimes.get(times)?.get(name);
    if (other === undefined) continue;
    record(`${title}: ${name} at ${OTHER?.commit}`, other, 'ms');
    record(`${title}: ${name} / ${OTHER?.commit}`, time / other, 'x');
  }
}
