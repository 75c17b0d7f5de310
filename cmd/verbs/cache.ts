import { resolve } from 'node:path';
import { explain, RopkgError } from '../../base/errors';
import { plain } from '../../base/text/text';
import { addCache, addressOf, listCaches, removeCache } from '../../mirror/client/cache-settings';
import { readKeyArgument } from '../../mirror/format/minisign';
import { readToken } from '../../mirror/transport/tokens';
import { describeCache } from '../../system/query/caches';
import type { Call } from '../call';
import { printJson, printLines, table } from '../output';

export async function add(call: Call<{ key?: string; tokenFile?: string }>): Promise<void> {
  const { root, report, options, dryRun = false } = call;
  const [url = ''] = call.args;
  if (!options.key)
    throw new RopkgError('usage', 'a cache needs its public key', {
      hint: 'give --key with what `ropkg key` prints for its owner.',
    });
  const key = readKeyArgument(options.key);
  const tokenFile = options.tokenFile && resolve(options.tokenFile);
  if (tokenFile) readToken(tokenFile);
  addCache(root, { url, key, tokenFile }, dryRun);
  // A machine may be set up before its cache is.
  const offer = await describeCache(root, { urls: [url], key, tokenFile }).catch((error: unknown) => {
    const cause = explain(error);
    if (!cause) throw error;
    report({ type: 'warning', message: `cannot use ${cause.message}` });
  });
  const address = addressOf(url);
  if (call.json) return printJson({ added: address, dryRun });
  if (offer) report({ type: 'note', message: `note: ${plain(offer)}` });
  printLines([`${dryRun ? 'Would add' : 'Added'} the cache ${address}`]);
}

export function remove({ root, args: [url = ''], dryRun = false, json }: Call): void {
  removeCache(root, url, dryRun);
  if (json) printJson({ removed: addressOf(url), dryRun });
  else printLines([`${dryRun ? 'Would remove' : 'Removed'} the cache ${addressOf(url)}`]);
}

export function list({ root, json }: Call): void {
  const rows = listCaches(root).map(({ address, spec, from }) => ({ url: address, key: spec.key ?? '', from }));
  if (json) printJson(rows);
  else printLines(table(rows.map(({ url, key, from }) => [url, key, from])));
}
