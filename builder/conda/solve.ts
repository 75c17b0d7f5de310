/** Asks micromamba which of conda-forge's files a package needs. */
import { join } from 'node:path';
import { explain, RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { parseJson } from '../../base/formats';
import { compareText } from '../../base/text/text';
import * as z from '../../base/zod';
import { digestSchema, type UpstreamFile } from '../../store/manifest';
import type { Root } from '../../store/root';
import { platformOf, toCondaVersion } from './files';
import { CHANNEL, download, micromamba } from './micromamba';

/**
 * The machine that micromamba is told to solve for, so that the answer is the same on every host and runs on all of them.
 * The programs get Debian's libc, and every supported suite has a later one than this.
 */
const BASELINE = { CONDA_OVERRIDE_GLIBC: '2.34', CONDA_OVERRIDE_LINUX: '5.10', CONDA_OVERRIDE_CUDA: '' };

const recordSchema = z.object({ fn: z.string(), subdir: z.string(), sha256: digestSchema });
const solutionSchema = z.object({ actions: z.object({ LINK: z.array(recordSchema) }) });

export interface Wish {
  name: string;
  /** The start of a version, or with `isExact` a whole one. */
  version?: string | undefined;
  isExact?: boolean | undefined;
  arch: string;
  /** Further conditions, in micromamba's words. */
  constraints?: string[] | undefined;
  /** Read the channel's index again, however recent it is. */
  refresh?: boolean | undefined;
}

export interface CondaFiles {
  /** In the order of their names. */
  files: UpstreamFile[];
  /** Set if they have just been downloaded: how many of them the cache lacked. */
  fetched?: number | undefined;
}

/** The flags with which no setting of the user's chooses another channel, platform or version. */
export function channelFlags(arch: string): string[] {
  return ['--override-channels', '--channel', CHANNEL, '--no-pin', '--platform', platformOf(arch).subdir];
}

function unsolvable({ name, version, arch }: Wish, cause: RopkgError): RopkgError {
  const isUnknown = cause.output?.some((line) => line.includes(`─ ${name} `) && line.includes('does not exist'));
  if (!isUnknown) return cause.reworded(`what ${name} needs cannot all be had from ${CHANNEL} for ${arch}`);
  return new RopkgError('not-found', `there is no such ${version ? 'version' : 'package'} in ${CHANNEL} for ${arch}`, {
    hint: `\`micromamba search -c ${CHANNEL} '${version ? name : `*${name}*`}'\` shows what it has.`,
    cause,
  });
}

/** `run` starts micromamba's `create` with the given arguments and variables. */
async function solveWith(
  wish: Wish,
  run: (args: string[], variables: Record<string, string>) => Promise<{ answer: string; fetched?: number }>,
): Promise<CondaFiles> {
  const { name, version, isExact, arch, constraints = [], refresh } = wish;
  const spec = version === undefined ? name : `${name}${isExact ? '==' : '='}${toCondaVersion(version)}`;
  const args = [...channelFlags(arch), ...(refresh ? ['--repodata-ttl', '0'] : []), spec, ...constraints];
  const variables = {
    ...BASELINE,
    CONDA_OVERRIDE_ARCHSPEC: platformOf(arch).processor,
    MAMBA_ADD_PIP_AS_PYTHON_DEPENDENCY: 'true',
    ...(refresh && { MAMBA_REPODATA_SHARDS_TTL: '0' }),
  };
  try {
    const { answer, fetched } = await run(args, variables);
    const { actions } = parseJson("micromamba's solution", solutionSchema, answer);
    const files = actions.LINK.map(({ fn, subdir, sha256 }) => ({ file: `${subdir}/${fn}`, sha256 }));
    return { files: files.sort((a, b) => compareText(a.file, b.file)), fetched };
  } catch (error) {
    const cause = explain(error);
    throw cause?.message.includes('Could not solve') ? unsolvable(wish, cause) : error;
  }
}

/** Downloads none of the files. */
export async function solve(root: Root, wish: Wish): Promise<UpstreamFile[]> {
  const dryRun = ['create', '--dry-run', '--prefix', join(root.cache, 'conda', 'never-made')];
  const { files } = await solveWith(wish, async (args, variables) => ({
    answer: await micromamba(root, [...dryRun, ...args], variables),
  }));
  return files;
}

/** One run does both, so the downloads need not wait while this process is busy with Debian's index. */
export function solveAndDownload(root: Root, wish: Wish, report: Report): Promise<CondaFiles> {
  report({ type: 'note', message: `Fetching ${wish.name} from ${CHANNEL}` });
  return solveWith(wish, (args, variables) => download(root, args, variables));
}
