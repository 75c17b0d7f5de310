/** Runs micromamba, which does all the solving, downloading and unpacking. */
import { join } from 'node:path';
import { explain, ignoring, RopkgError } from '../../base/errors';
import { parseJson } from '../../base/formats';
import { makeFolder } from '../../base/fs/files';
import { startProgram } from '../../base/process/processes';
import { findTool } from '../../base/process/tools';
import * as z from '../../base/zod';
import type { Root } from '../../store/root';
import { withWorkspace } from '../../store/workspace';

export const CHANNEL = 'conda-forge';

const logSchema = z.object({ log_history: z.array(z.object({ level: z.string(), message: z.string() })) });

/** The first pattern that fits micromamba's words tells the kind of a failure. */
const FAILURES: [RegExp, RopkgError['code']][] = [
  [/No space left/, 'no-space'],
  [/SHA256 doesn't match|Found incorrect downloads/, 'damaged'],
  [/Could not solve|\b404\b|Could not read a file:/, 'not-found'],
  [/Download error|Transfer finalized|Failed to (download|load subdir)|not loaded/, 'network'],
];

const downloadSchema = z.object({ actions: z.object({ FETCH: z._default(z.array(z.object({})), []) }) });

/** Returns its path. */
export function requireMicromamba(): string {
  const path = findTool('micromamba');
  if (path) return path;
  throw new RopkgError('missing-tool', `${CHANNEL}'s packages need micromamba, which is not in PATH`, {
    hint: "it is a single program: download version 2.9 or later as the mamba project's manual says, and put it in PATH. A repository that has the locked packages needs no micromamba.",
  });
}

/** With --json, micromamba reports its errors in the output. Only a failure before that goes to stderr. */
function failureOf(output: string, error: unknown): unknown {
  const cause = explain(error);
  if (cause && /not expected: .*--skip-run-link-scripts/.test(cause.message)) {
    return new RopkgError('missing-tool', 'this micromamba cannot be told to skip link scripts', {
      hint: 'get version 2.9 or later, as with `micromamba self-update`.',
      cause,
    });
  }
  const log = ignoring(['invalid'], () => parseJson('its output', logSchema, output))?.log_history ?? [];
  const errors = log.filter(({ level }) => level === 'error' || level === 'critical');
  const lines = errors.flatMap(({ message }) => message.split('\n')).filter((line) => line.trim() !== '');
  const [first, ...others] = new Set(lines);
  if (first === undefined) return error;
  const [, code = 'tool-failed'] = FAILURES.find(([pattern]) => pattern.test(lines.join('\n'))) ?? [];
  return new RopkgError(code, `micromamba says: ${first.trim()}`, {
    output: others.length > 0 ? others.slice(0, 20) : undefined,
    cause: error,
  });
}

/**
 * Returns its answer, which is JSON. It keeps indexes and downloads in the root's cache, and otherwise goes by the user's
 * settings unless `args` say no.
 */
export async function micromamba(root: Root, args: string[], variables: Record<string, string> = {}): Promise<string> {
  const program = requireMicromamba();
  const cache = makeFolder(join(root.cache, 'conda'));
  const env = {
    MAMBA_ROOT_PREFIX: cache,
    CONDA_PKGS_DIRS: join(cache, 'pkgs'),
    XDG_CACHE_HOME: cache,
    ...variables,
  };
  const { stdout, finished } = startProgram('micromamba', [program, ...args, '--json'], { env, cwd: cache });
  const output = Buffer.concat(await stdout.toArray()).toString();
  try {
    await finished;
  } catch (error) {
    throw failureOf(output, error);
  }
  return output;
}

/** Fills the cache with what `create` would take for `args`. `fetched` is the number of files that the cache lacked. */
export function download(
  root: Root,
  args: string[],
  variables: Record<string, string> = {},
): Promise<{ answer: string; fetched: number }> {
  return withWorkspace(root, async (workspace) => {
    const prefix = ['--prefix', join(workspace, 'download')];
    const answer = await micromamba(root, ['create', '--download-only', ...prefix, ...args], variables);
    // micromamba has put the empty folder on the user's list of environments.
    await micromamba(root, ['env', 'remove', ...prefix]);
    return { answer, fetched: parseJson("micromamba's answer", downloadSchema, answer).actions.FETCH.length };
  });
}
