/** `repo publish`: adds packages to a repository, and takes none out. */

import { withPins } from '../../store/locking';
import { newestFirst } from '../../store/manifest';
import { parseQuery, showRelease } from '../../store/names';
import type { ClientOptions, RepositorySpec } from '../client/repository';
import { compactKind } from '../format/compact';
import type { Entry } from '../format/schema';
import { applyChange, type Outcome, requireRepository } from './change';
import { writeCompactForms } from './compact';
import { copyCompactForms } from './compact-copy';
import type { Draft } from './draft';
import { requireOwnKey } from './keys';
import { PackageWriter } from './packages';
import { type Selection, selectFromRepository, selectFromStore } from './selection';
import { withTarget } from './target';

export interface Publishing {
  /** A folder, or s3://BUCKET/FOLDER. */
  target: string;
  /** With none, the index is only renewed. */
  names: string[];
  /** Where the packages are, if not in the store. */
  from?: RepositorySpec | undefined;
  /** Milliseconds until the index expires. */
  lifetime?: number | undefined;
  /** Start to offer compact forms. A repository that has them keeps them up anyway. */
  compact?: boolean | undefined;
}

export interface Published extends Outcome {
  /** The full names that the names came to. */
  published: string[];
}

/** Makes an entry the one that clients take for its release. Returns a warning if that was another build so far. */
async function prefer(draft: Draft, entry: Entry): Promise<string[]> {
  const isRival = (other: Entry): boolean =>
    other.fullName !== entry.fullName && other.arch === entry.arch && newestFirst(other, entry) === 0;
  const rivals = (await draft.named(entry.name)).filter(isRival);
  for (const rival of rivals) await draft.put({ ...rival, current: undefined });
  await draft.put({ ...entry, current: true });
  if (rivals.length === 0 || (entry.current && !rivals.some(({ current }) => current))) return [];
  const release = `${entry.name} ${showRelease(entry)}`;
  return [`the repository has another build of ${release}. It stays for locks, but clients now take ${entry.fullName}`];
}

/** `entries` need their forms, and all others do too if the repository had none of this kind. */
async function keepCompact(
  draft: Draft,
  entries: Entry[],
  selection: Selection,
  { report }: ClientOptions,
): Promise<void> {
  const { storage, index } = draft;
  const { compact, imageOf } = selection;
  if (compact?.kind === compactKind()) await copyCompactForms(storage, entries, compact.download, { imageOf, report });
  const all = index?.compact === compactKind() ? entries : await draft.all();
  await writeCompactForms(storage, all, { imageOf, report });
}

export async function publishPackages(context: ClientOptions, publishing: Publishing): Promise<Published> {
  const { root, report, dryRun = false } = context;
  const { target, from, lifetime } = publishing;
  const queries = publishing.names.map(parseQuery);
  const key = requireOwnKey(root);
  return withTarget(context, 'publish to', target, (storage, workspace) =>
    withPins(
      root,
      async (pins) => {
        const selection = from
          ? await selectFromRepository(context, from, queries, workspace)
          : selectFromStore(context, queries, pins);
        const published = [...new Set(selection.fullNames)];
        if (published.length === 0) await requireRepository(storage);
        let warnings: string[] = [];
        const add = async (draft: Draft): Promise<void> => {
          const writer = new PackageWriter(storage, selection.source, { report, dryRun, onlyAdds: true });
          const entries = await writer.put(draft, published);
          warnings = [];
          for (const entry of published.flatMap((fullName) => entries.get(fullName) ?? []))
            warnings.push(...(await prefer(draft, entry)));
          if (!publishing.compact && draft.index?.compact === undefined) return;
          draft.fields.compact = compactKind();
          if (!dryRun) await keepCompact(draft, [...entries.values()], selection, context);
        };
        const outcome = await applyChange(context, storage, { key, lifetime, imageOf: selection.imageOf }, add);
        for (const message of warnings) report({ type: 'warning', message });
        return { ...outcome, published };
      },
      dryRun,
    ),
  );
}
