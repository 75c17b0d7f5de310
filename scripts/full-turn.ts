/** Prints the one or two files of test/full that CI runs at this commit, or at the hash that is given. */
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { ownFile } from '../base/home';

const FOLDER = 'test/full';
/** What is left of CI's 35 minutes. */
const MINUTES = 5;

/** A file that does not say how long it takes is too long for CI. */
function minutesOf(path: string): number {
  const [, minutes] = /\bTakes (\d+) minutes?\./.exec(readFileSync(ownFile(path), 'utf8')) ?? [];
  return minutes === undefined ? Number.POSITIVE_INFINITY : Number(minutes);
}

function chooseFiles(commit: string): string[] {
  const paths = readdirSync(ownFile(FOLDER))
    .sort()
    .map((name) => `${FOLDER}/${name}`);
  const chosen: string[] = [];
  let left = MINUTES;
  for (const digits of [commit.slice(0, 8), commit.slice(8, 16)]) {
    const fitting = paths.filter((path) => !chosen.includes(path) && minutesOf(path) <= left);
    const path = fitting[Number.parseInt(digits, 16) % fitting.length];
    if (path === undefined) break;
    chosen.push(path);
    left -= minutesOf(path);
  }
  if (chosen.length === 0) throw new Error(`no file of ${FOLDER} takes ${MINUTES} minutes or less`);
  return chosen;
}

const commit = process.argv[2] ?? execFileSync('git', ['rev-parse', 'HEAD'], { cwd: ownFile(), encoding: 'utf8' });
console.log(chooseFiles(commit).join('\n'));
