/** The suites of Debian that ropkg supports. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { hasFields } from './assert';
import { BASE } from './cases';
import { scratch } from './cli';

// The mirror may be a snapshot.
process.env.ROPKG_DEBIAN_CHECK_DATES = '0';

/** SUITES="sid" takes only those. */
export const SUITES = process.env.SUITES?.split(' ') ?? ['bookworm', 'trixie', 'sid'];

export const debianTable = (suite, names) => `[debian]\nsuite = "${suite}"\npackages = ${JSON.stringify(names)}\n`;

/** Runs one of debian-cases.json in a project of its own. */
export async function runCaseOn(t, root, suite, { name, packages, script, stdout }) {
  const cwd = scratch();
  writeFileSync(join(cwd, 'ropkg.toml'), `view = "packages"\n${debianTable(suite, [...BASE, ...packages])}`);
  const result = await root.try(['run', '--', 'sh', '-c', script], { cwd });
  hasFields(t, { ...result, stdout: result.stdout.trim() }, { status: 0, stdout }, `${name} on ${suite}`);
}
