import { parseLocation, showUrl } from '../../mirror/transport';
import { readConfigIfPresent } from '../../system/config/config';
import { addRepository, removeRepository } from '../../system/config/edit';
import { forgetLogins } from '../../system/config/logins';
import { type Call, parseInteger, type TrustOptions, trustOf } from '../call';
import { printJson, printLines, table } from '../output';

export function add({
  root,
  args: [name = '', ...urls],
  options,
  dryRun = false,
  json,
}: Call<TrustOptions & { priority?: string }>): void {
  const priority =
    options.priority === undefined ? undefined : parseInteger('--priority', options.priority, Number.NEGATIVE_INFINITY);
  addRepository(root, { name, urls, priority, ...trustOf(options) }, dryRun);
  if (json) printJson({ added: name, dryRun });
  else printLines([`${dryRun ? 'Would add' : 'Added'} the repository ${name}`]);
}

export function remove({ root, args: [name = ''], dryRun = false, json }: Call): void {
  removeRepository(root, name, dryRun);
  if (!dryRun) forgetLogins(root, name);
  if (json) printJson({ removed: name, dryRun });
  else printLines([`${dryRun ? 'Would remove' : 'Removed'} the repository ${name}`]);
}

export function list({ root, json }: Call): void {
  const { repositories } = readConfigIfPresent(root.systemFile);
  const rows = repositories.map(({ name, priority, key, urls }) => ({
    name,
    priority,
    key: key ?? null,
    urls: urls.map((url) => showUrl(parseLocation(url))),
  }));
  if (json) printJson(rows);
  else
    printLines(
      table(
        rows.map(({ name, priority, key, urls }) => [name, `priority ${priority}`, key ?? 'unsigned', urls.join(' ')]),
      ),
    );
}
