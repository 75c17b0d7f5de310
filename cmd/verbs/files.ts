import { compareText, fromBytes, plain } from '../../base/text/text';
import { withImage } from '../../squashfs/reader';
import { currentGeneration } from '../../store/generations';
import { parseQuery } from '../../store/names';
import { damagedError, findDamageQuickly } from '../../store/seal';
import { requireLocal } from '../../system/query/lookup';
import type { Call } from '../call';
import { printJson, printLines } from '../output';

export async function files(call: Call): Promise<void> {
  const { root, args, json } = call;
  const found = requireLocal(call, currentGeneration(root), parseQuery(args[0] as string));
  const image = root.image(found.fullName);
  const damage = await findDamageQuickly(image, found);
  if (damage) throw damagedError(found.fullName, damage);
  const entries = withImage(image, (reader) => [...reader.walk()]).sort(([a], [b]) => compareText(a, b));
  const rows = entries.map(([path, { kind, size, mode, target }]) => ({
    path: `/ro/${found.fullName}/${fromBytes(path)}`,
    kind,
    size,
    mode,
    target: target ? fromBytes(target) : undefined,
  }));
  if (json) printJson(rows);
  else printLines(rows.filter((row) => row.kind !== 'directory').map((row) => plain(row.path)));
}
