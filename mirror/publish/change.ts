/** What `repo publish`, `withdraw` and `prune` share: one change to a repository, or its dry run, and what came of it. */
import { RopkgError } from '../../base/errors';
import { compareText } from '../../base/text/text';
import type { ClientOptions } from '../client/repository';
import type { Entry } from '../format/schema';
import { type AmendOptions, amend, serialOf } from './amend';
import { Draft } from './draft';
import { checkSigner } from './signer';
import type { Storage } from './storage';

export interface Outcome {
  target: string;
  key: string;
  serial: number;
  /** Undefined in a dry run. */
  expires: string | undefined;
  /** How many the repository has afterwards. */
  packages: number;
  added: Entry[];
  removed: Entry[];
}

const sorted = (entries: Iterable<Entry>): Entry[] => [...entries].sort((a, b) => compareText(a.fullName, b.fullName));

/** A slip in the address must not leave a new repository there. */
export async function requireRepository(storage: Storage): Promise<void> {
  if (!(await storage.loadIndex()))
    throw new RopkgError('not-found', 'there is no repository', { hint: 'check the address.' });
}

/** In a dry run, `change` must write no file. */
export async function applyChange(
  { report, dryRun }: ClientOptions,
  storage: Storage,
  options: AmendOptions,
  change: (draft: Draft) => Promise<void>,
): Promise<Outcome> {
  const common = { target: storage.address, key: options.key.line };
  if (dryRun) {
    const draft = await Draft.open(storage);
    checkSigner(draft, options.key, { report });
    await change(draft);
    const counts = { serial: serialOf(draft, options.key), expires: undefined, packages: draft.count };
    return { ...common, ...counts, added: sorted(draft.added.values()), removed: sorted(draft.dropped.values()) };
  }
  const { index, added, dropped } = await storage.writing(() => amend(storage, { ...options, report }, change));
  const { serial, expires, count } = index;
  return { ...common, serial, expires, packages: count, added: sorted(added), removed: sorted(dropped) };
}
