/** What ropkg needs to know of a language that has lock files. */
import { RopkgError } from '../../../base/errors';
import type { SourceFolder } from '../source/folder';

export interface FetchJob {
  /** A copy, which may be changed. */
  source: SourceFolder;
  /** The recipe's own variables. */
  env: Record<string, string>;
  /** A folder that no file of the project lies in or above. */
  empty: string;
  /** Runs the language's tool on the host, and returns what it has printed. */
  run(command: string[], cwd: string, env?: Record<string, string>): Promise<string>;
}

export interface Language {
  tool: string;
  /** What to do if the tool fails. */
  fetchHint: string;
  /** All the text that decides what is fetched. Undefined if there is nothing to fetch. */
  readLock(source: SourceFolder, env: FetchJob['env']): string | undefined;
  /** It must run no code of the project, nor obey a setting of it that could. Returns what the build gets as its vendor folder. */
  fetch(job: FetchJob): Promise<{ folder: string; keeps?: (path: string) => boolean }>;
}

export function missingLock(file: string, command: string): RopkgError {
  return new RopkgError('not-found', `it has dependencies, but no ${file}`, {
    hint: `make one with \`${command}\`, put it beside the recipe, and add [[sources]] with path = "${file}".`,
  });
}
