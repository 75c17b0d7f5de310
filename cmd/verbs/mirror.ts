import { cannot } from '../../base/errors';
import { plural } from '../../base/text';
import { RepositoryFolder } from '../../mirror/folder';
import { publish, publishable } from '../../mirror/publish';
import { type Call, parseDuration } from '../call';
import { plain, printJson, printLines } from '../output';

export async function mirror({
  root,
  args,
  options,
  report,
  dryRun,
  json,
}: Call<{ expires?: string; prune?: boolean }>): Promise<void> {
  const folder = new RepositoryFolder(args[0] as string);
  const lifetime = options.expires === undefined ? undefined : parseDuration('--expires', options.expires);
  if (dryRun) {
    const packages = publishable(root, report).size;
    return json
      ? printJson({ path: folder.path, dryRun, packages })
      : printLines([plain(`Would publish ${plural(packages, 'package')} to ${folder.path}`)]);
  }
  const { index, added, key } = await folder
    .writing(() => publish(root, folder, { report, lifetime, prune: options.prune }))
    .catch((error: unknown) => {
      throw cannot(`write the mirror ${folder.path}`, error);
    });
  if (json)
    return printJson({
      path: folder.path,
      dryRun: false,
      packages: index.count,
      added,
      serial: index.serial,
      expires: index.expires,
      key,
    });
  printLines([
    plain(`Published ${plural(index.count, 'package')} (${added} new) to ${folder.path}, serial ${index.serial}`),
    `  key: ${key}`,
  ]);
}
