/**
 * Fits the tmpfiles.d lines that imports have written to a whole system. systemd-tmpfiles warns of a second line for a
 * path, and refuses one that leads through a folder of one user's to a file of another's. So it is not shown those.
 */
import { posix } from 'node:path';
import { fromBytes } from '../../base/text/text';
import type { SystemFiles } from '../../fuse/system-files';

export const TMPFILES = '/usr/lib/tmpfiles.d';

export interface Line {
  text: string;
  type: string;
  path: string;
  /** Each is undefined if the line leaves it open. */
  mode: string | undefined;
  user: string | undefined;
  group: string | undefined;
  argument: string;
}

export interface SortedLines {
  /** By name, the files that systemd must not read whole, with the lines that it may. */
  shortened: Map<string, Line[]>;
  /** What it would refuse, with folders before what they hold. */
  refused: Line[];
}

function parseLine(text: string): Line {
  const fields = [...text.matchAll(/"((?:\\.|[^"\\])*)"|(\S+)/g)].map(([, quoted, bare]) =>
    bare === '-' ? undefined : (quoted?.replace(/\\(.)/g, '$1') ?? bare)?.replaceAll('%%', '%'),
  );
  const [type = '', pattern = '', mode, user, group, , escaped = ''] = fields;
  const path = (type === 'z' ? pattern.replace(/\\(.)/g, '$1') : pattern).replace(/^\/var\/run\//, '/run/');
  const argument = escaped.replace(/\\x(..)/g, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
  return { text, type, path: fromBytes(path).replace(/\/$/, ''), mode, user, group, argument: fromBytes(argument) };
}

const isImported = (name: string): boolean => name.startsWith('ropkg-');
const creates = ({ type }: Line): boolean => /^[fFdDvqQpLcbC]/.test(type);

/** `texts` are the files of tmpfiles.d by name, as byte strings. */
export function sortLines(texts: Map<string, string>): SortedLines {
  const files = [...texts].map(([name, text]) => ({ name, lines: (text.match(/^[A-Za-z].*/gm) ?? []).map(parseLine) }));
  const all = files.flatMap(({ name, lines }) => lines.map((line) => ({ name, line })));
  // A package's own line counts most, and then one that gives an owner.
  const weight = ({ name, line }: (typeof all)[number]): number => (isImported(name) ? Number(!!line.user) : 2);
  const makers = all.filter(({ line }) => creates(line)).sort((a, b) => weight(a) - weight(b));
  const maker = new Map(makers.map(({ line }) => [line.path, line]));
  const givenAway = new Set(all.flatMap(({ line: { user, path } }) => (/^(root|0)$/.test(user ?? '0') ? [] : path)));
  const isInGivenAway = (path: string): boolean =>
    path.length > 1 && (givenAway.has(posix.dirname(path)) || isInGivenAway(posix.dirname(path)));
  const sorted: SortedLines = { shortened: new Map(), refused: [] };
  for (const { name, lines } of files.filter((file) => isImported(file.name))) {
    const needed = lines.filter((line) => {
      const other = maker.get(line.path);
      return !creates(line) || other === line || other?.text === line.text;
    });
    // /run has to be filled at every boot, which only systemd does.
    const refused = needed.filter(({ path }) => !path.startsWith('/run/') && isInGivenAway(path));
    const kept = needed.filter((line) => !refused.includes(line));
    if (kept.length < lines.length) sorted.shortened.set(name, kept);
    sorted.refused.push(...refused);
  }
  sorted.refused.sort((a, b) => a.path.length - b.path.length);
  return sorted;
}

export async function readTmpfiles(files: Pick<SystemFiles, 'list' | 'read'>): Promise<SortedLines> {
  const texts = new Map<string, string>();
  for (const name of (await files.list(TMPFILES)).filter((each) => each.endsWith('.conf')).sort())
    texts.set(name, (await files.read(`${TMPFILES}/${name}`))?.toString('latin1') ?? '');
  return sortLines(texts);
}
