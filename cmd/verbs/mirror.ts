import { cannot } from '../../base/errors';
import { plain, plural } from '../../base/text';
import { IndexedRepository } from '../../mirror/client/indexed';
import { RepositoryFolder } from '../../mirror/publish/folder';
import { type PublishOptions, publish, publishable } from '../../mirror/publish/publish';
import { syncFrom } from '../../mirror/publish/sync';
import { type Call, parseDuration, requireWith, type TrustOptions, trustOf } from '../call';
import { printJson, printLines } from '../output';

type MirrorCall = Call<TrustOptions & { from?: string; expires?: string; prune?: boolean }>;

interface Summary {
  packages: number;
  added?: number;
  serial?: number;
  expires?: string;
  key?: string | undefined;
}

async function write(call: MirrorCall, folder: RepositoryFolder, options: PublishOptions): Promise<Summary> {
  const { root, dryRun = false } = call;
  const { from } = call.options;
  if (from === undefined && dryRun) return { packages: publishable(root, call.report).size };
  const upstream =
    from === undefined ? undefined : new IndexedRepository({ urls: [from], ...trustOf(call.options) }, call);
  // A wrong address or key should leave no folder behind.
  await upstream?.trusted();
  const step = (): ReturnType<typeof publish> | ReturnType<typeof syncFrom> =>
    upstream ? syncFrom(root, folder, upstream, { ...options, dryRun }) : publish(root, folder, options);
  const { index, added, key } = await (dryRun ? step() : folder.writing(async () => step())).catch((error: unknown) => {
    throw cannot(`write the mirror ${folder.path}`, error);
  });
  return { packages: index.count, added, serial: index.serial, expires: index.expires, key };
}

export async function mirror(call: MirrorCall): Promise<void> {
  const { options, report, dryRun = false } = call;
  requireWith('--from', options.from !== undefined, options);
  const folder = new RepositoryFolder(call.args[0] as string);
  const lifetime = options.expires === undefined ? undefined : parseDuration('--expires', options.expires);
  const summary = await write(call, folder, { report, lifetime, prune: options.prune });
  if (call.json) return printJson({ path: folder.path, dryRun, ...summary });
  const { packages, added, serial, key } = summary;
  const verb = options.from === undefined ? ['Published', 'Would publish'] : ['Copied', 'Would copy'];
  const headline = `${verb[Number(dryRun)]} ${plural(packages, 'package')}${added === undefined ? '' : ` (${added} new)`} to ${folder.path}`;
  printLines([
    plain(serial === undefined ? headline : `${headline}, serial ${serial}`),
    ...(key ? [`  key: ${key}`] : []),
  ]);
}
