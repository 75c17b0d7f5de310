import { cannot, RopkgError } from '../../base/errors';
import { plain, plural, readTyped } from '../../base/text/text';
import type { Wish } from '../../mirror/format/debian-offer';
import type { RepositoryFolder } from '../../mirror/publish/folder';
import { HOST_ARCH, NAME, tryParseQuery } from '../../store/names';
import { type AheadResult, convertAhead } from '../../system/on-demand/ahead';
import type { FolderOptions } from '../../system/on-demand/static-index';
import type { Call } from '../call';
import { type DebianFlags, readDebianFlags } from '../debian-flags';
import { printJson, printLines } from '../output';

export type AheadFlags = DebianFlags & { list?: string; recommends?: boolean; from?: string; file?: string };

type Named = Pick<Wish, 'name' | 'version'>;

/** Debian's names are in small letters. */
function tryParseName(word: string): Named | undefined {
  const query = tryParseQuery(word);
  const isPlain = query && NAME.test(query.name) && !query.suite && !query.isConda;
  return isPlain && (query.arch ?? HOST_ARCH) === HOST_ARCH
    ? { name: query.name.toLowerCase(), version: query.version }
    : undefined;
}

const isNoName = (word: string): string => `${JSON.stringify(word.slice(0, 80))} is not NAME or NAME=VERSION`;

function parseArgument(word: string): Named {
  const named = tryParseName(word);
  if (!named) throw new RopkgError('usage', isNoName(word));
  return named;
}

/** One name to a line. A # starts a comment. */
function readList(path: string): Named[] {
  const names = readTyped(path)
    .split('\n')
    .flatMap((line, index) => {
      const word = line.replace(/#.*/s, '').trim();
      const named = word === '' ? [] : tryParseName(word);
      if (!named) throw new RopkgError('invalid', `${path}:${index + 1}: ${isNoName(word)}`);
      return named;
    });
  if (names.length === 0) throw new RopkgError('invalid', `${path} names no package`);
  return names;
}

function describe({ wanted, lacking, converted, failed, written }: AheadResult, suite: string, path: string): string[] {
  if (!written) return [`Would add ${lacking} of ${plural(wanted, 'package')} of ${suite} to ${path}`];
  return [
    `${path} offers ${plural(wanted - failed.length, 'package')} of ${suite}, serial ${written.serial}`,
    `  images: ${written.packages}, of which ${converted} were converted now`,
    `  key: ${written.key}`,
    ...failed.map(({ name, error }) => `  failed: ${name}: ${error.message}`),
  ];
}

export async function mirrorDebian(
  call: Call<AheadFlags>,
  folder: RepositoryFolder,
  settings: FolderOptions,
): Promise<number> {
  const { root, options, dryRun = false } = call;
  if (options.from !== undefined || options.file !== undefined)
    throw new RopkgError('usage', '--debian goes with neither --from nor --file');
  const flags = readDebianFlags(options);
  const named = [
    ...call.args.slice(1).map(parseArgument),
    ...(options.list === undefined ? [] : readList(options.list)),
  ];
  const packages = named.length > 0 ? named : undefined;
  const ahead = { ...settings, ...flags, packages, recommends: options.recommends, dryRun };
  const result = await convertAhead(root, folder, ahead).catch((error: unknown) => {
    throw cannot(`write the mirror ${folder.path}`, error);
  });
  const { written, failed, ...counts } = result;
  const failures = failed.map(({ name, error: { code, message } }) => ({ name, code, message }));
  if (call.json) printJson({ path: folder.path, dryRun, ...written, ...counts, failed: failures });
  else printLines(describe(result, flags.suite.name, folder.path).map(plain));
  return failed.length > 0 ? 1 : 0;
}
