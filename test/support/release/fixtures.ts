/** The folders in test/releases: what each release wrote, and what it said of it. */
import {
  cpSync,
  lstatSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { ownFile } from '../../../base/home';
import { scratch } from '../cli';
import { filesIn } from './surface';

export const RELEASES = ownFile('test/releases');

/** Stands in the fixtures for the folder that they were made in. */
export const PLACEHOLDER = '/FIXTURES';

export function releases() {
  const read = (commit, name) => JSON.parse(readFileSync(join(RELEASES, commit, name), 'utf8'));
  const commits = readdirSync(RELEASES);
  if (commits.length === 0) throw new Error(`${RELEASES} has no release`);
  return commits.map((commit) => ({
    commit,
    surface: read(commit, 'surface.json'),
    answers: read(commit, 'answers.json'),
  }));
}

/** Changes a path wherever a symlink or a text file in the folder has it. */
export function replacePath(folder, from, to) {
  for (const file of filesIn(folder).map((path) => join(folder, path))) {
    if (lstatSync(file).isSymbolicLink()) {
      const target = readlinkSync(file);
      rmSync(file);
      symlinkSync(target.replace(from, to), file);
    } else if (/\.(json|toml|lock|list|conf|root|project)$/.test(file)) {
      const text = readFileSync(file, 'utf8');
      if (text.includes(from)) writeFileSync(file, text.replaceAll(from, to));
    }
  }
}

/** A copy of a release's files that a test may change. */
export function unpack(commit) {
  const folder = scratch();
  cpSync(join(RELEASES, commit, 'files'), folder, { recursive: true, verbatimSymlinks: true });
  replacePath(folder, PLACEHOLDER, folder);
  return folder;
}

/** The paths that `files --json` gave, without the full name, whose tag depends on the machine's tools. */
export const pathsOf = (files) => files.map(({ path }) => path.replace(/^\/ro\/[^/]+\//, ''));
