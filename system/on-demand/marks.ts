import type { Made } from '../../builder/queue/protocol';
import { withMark } from '../../mirror/format/debian-offer';
import type { Draft } from '../../mirror/publish/draft';
import { putFromStore, type WriterOptions } from '../../mirror/publish/packages';
import type { Root } from '../../store/root';

/** Clients can word any number of wishes that come to one package. One whose mark has gone is asked for again. */
const MAX_MARKS = 64;

/** Lists what has been made, with its closure and its mark. */
export async function putMade(draft: Draft, root: Root, made: Made[], options: WriterOptions): Promise<void> {
  const fullNames = made.map(({ fullName }) => fullName);
  await putFromStore(draft, root, fullNames, options);
  for (const { fullName, mark } of made) {
    const entry = await draft.find(fullName);
    if (!entry) throw new Error(`${fullName} was not listed`);
    const isThere = entry.marks?.some(({ state, wish }) => state === mark.state && wish === mark.wish);
    if (!isThere) await draft.put({ ...entry, marks: withMark(entry.marks, mark).slice(-MAX_MARKS) });
  }
}
