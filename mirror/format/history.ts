/** The `history` extra of a repository: its serials, and the packages that have left it. Entries say when they came. */
import * as z from '../../base/zod';
import { countSchema, fullNameSchema, identityShape } from '../../store/manifest';
import { type Entry, parseMeta } from './schema';

const MAX_SERIALS = 200;

const staySchema = z.object({
  fullName: fullNameSchema,
  ...identityShape,
  added: countSchema,
  removed: z.optional(countSchema),
});
const historySchema = z.object({
  format: z.literal(1),
  serials: z.array(z.object({ serial: countSchema, published: z.string() })),
  gone: z.array(staySchema),
});

export type History = z.infer<typeof historySchema>;
/** A package's time in the repository. */
export type Stay = z.infer<typeof staySchema>;

export interface Change {
  name: string;
  arch: string;
  kind: 'added' | 'removed' | 'changed';
  /** The releases that went, and those that came. */
  from: Stay[];
  to: Stay[];
}

/** A repository with no such extra has an empty history. */
export function parseHistory(bytes: Buffer | undefined): History {
  return bytes ? parseMeta('the history', historySchema, bytes) : { format: 1, serials: [], gone: [] };
}

export function extendHistory(
  history: History,
  { serial, published }: History['serials'][number],
  gone: Entry[],
): History {
  if (history.serials.at(-1)?.serial === serial) return history;
  const serials = [...history.serials, { serial, published }].slice(-MAX_SERIALS);
  const stays = gone.map(({ fullName, name, arch, version, revision, tag, added }) => ({
    fullName,
    name,
    arch,
    version,
    revision,
    tag,
    added,
    removed: serial,
  }));
  const oldest = serials[0]?.serial ?? 0;
  return { format: 1, serials, gone: [...history.gone, ...stays].filter(({ removed = 0 }) => removed > oldest) };
}

/** By name. Serial 0 stands for an empty repository. */
export function changesBetween(entries: Stay[], history: History, from: number, to: number): Change[] {
  const stays = [...entries, ...history.gone];
  const presentAt = (serial: number): Map<string, Stay> =>
    new Map(
      stays
        .filter(({ added, removed = serial + 1 }) => added <= serial && serial < removed)
        .map((stay) => [stay.fullName, stay]),
    );
  const before = presentAt(from);
  const after = presentAt(to);
  const keyOf = ({ name, arch }: Stay): string => `${name} ${arch}`;
  const had = new Set([...before.values()].map(keyOf));
  const has = new Set([...after.values()].map(keyOf));
  const changes = new Map<string, Change>();
  const changeOf = (stay: Stay): Change => {
    const key = keyOf(stay);
    const kind = !had.has(key) ? 'added' : !has.has(key) ? 'removed' : 'changed';
    if (!changes.has(key)) changes.set(key, { name: stay.name, arch: stay.arch, kind, from: [], to: [] });
    return changes.get(key) as Change;
  };
  for (const stay of before.values()) if (!after.has(stay.fullName)) changeOf(stay).from.push(stay);
  for (const stay of after.values()) if (!before.has(stay.fullName)) changeOf(stay).to.push(stay);
  return [...changes].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, change]) => change);
}
