import { plain } from '../../base/text/text';
import { showName } from '../../store/names';
import { readConfig } from '../../system/config/config';
import { noLockError } from '../../system/lock/compare';
import { lockInUse } from '../../system/lock/contents';
import { lockPathOf } from '../../system/lock/lock';
import { type AvailableUpdate, findUpdates } from '../../system/query/updates';
import type { Call } from '../call';
import { showProjectFile } from '../outcome';
import { printJson, printLines, table } from '../output';

function toRow(update: AvailableUpdate): string[] {
  const { version, available, security, role } = update;
  const marks = [security ? 'security' : '', role === 'tool' ? 'to build with' : ''].filter(Boolean).join(', ');
  return [showName(update), version, available === version ? `${available} (rebuilt)` : available, marks];
}

export async function outdatedInProject(call: Call, path: string): Promise<void> {
  const config = readConfig(path);
  const lock = lockInUse(call.root, path);
  if (!lock) throw noLockError(config);
  const updates = await findUpdates(call, config, lock, call.args);
  if (call.json) return printJson(updates);
  if (updates.length === 0)
    return printLines([plain(`No newer version was found for ${lockPathOf(showProjectFile(path))}`)]);
  printLines(table([['package', 'locked', 'available', ''], ...updates.map(toRow)]));
}
