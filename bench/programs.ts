/** Which ropkg is measured: the checkout's or that of COMMIT, and beside it that of AGAINST. */
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { ownFile } from '../base/home';

function programAt(commit: string): string {
  const folder = execFileSync('sh', [ownFile('scripts/build-release.sh'), commit], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  return join(folder.toString().trim(), 'bin/ropkg');
}

const { COMMIT, AGAINST } = process.env;
const OWN = COMMIT ? programAt(COMMIT) : ownFile('bin/ropkg');

export const OTHER: { commit: string; program: string } | undefined = AGAINST
  ? { commit: AGAINST, program: programAt(AGAINST) }
  : undefined;

let current = OWN;
let uses = 0;

export function ropkgProgram(): string {
  uses++;
  return current;
}

/** It rises whenever a command line for ropkg is made, which shows whether a contender is ropkg. */
export function programUses(): number {
  return uses;
}

export async function withProgram<Result>(program: string, use: () => Promise<Result>): Promise<Result> {
  current = program;
  try {
    return await use();
  } finally {
    current = OWN;
  }
}
