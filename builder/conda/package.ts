/** Makes one image of a package of conda-forge, with all that it needs from there. */
import { cannot, RopkgError } from '../../base/errors';
import { sha256 } from '../../base/hash';
import type { Root } from '../../store/root';
import { withWorkspace } from '../../store/workspace';
import { makePrebuilt, type PrebuiltOptions, type PrebuiltResult } from '../prebuilt/prebuilt';
import { makeEnvironment } from './environment';
import { fromCondaVersion, parseFile } from './files';
import type { CondaFiles } from './solve';

/** Raise this with any change in this folder that could alter an image. It renames every such package. */
const VERSION = 1;

/** Stands for the package's own path until that is known. It is the longer of the two, as binary files need. */
function standInPrefix(name: string, version: string): string {
  return '/ro/stand-in-prefix'.padEnd(2 * name.length + version.length + 48, '_');
}

/** The tree is not packaged before `meanwhile` has ended. */
export async function packageConda(
  root: Root,
  name: string,
  { files, fetched }: CondaFiles,
  options: PrebuiltOptions & { arch: string },
  meanwhile?: Promise<unknown>,
): Promise<PrebuiltResult> {
  const { report, arch } = options;
  const own = files.map(({ file }) => parseFile(file)).find((each) => each.name === name);
  if (!own) throw new RopkgError('invalid', `cannot get conda:${name}: none of its files is of that package`);
  const version = fromCondaVersion(own.version);
  const prefix = standInPrefix(name, version);
  if (fetched === undefined) report({ type: 'note', message: `Fetching ${name} ${version} from conda-forge` });
  return withWorkspace(root, async (workspace) => {
    const layout = { files, fetched, arch, prefix };
    const { folder, summary, commands, unlinked } = await makeEnvironment(root, name, layout, workspace).catch(
      (error: unknown) => Promise.reject(cannot(`get conda:${name}`, error)),
    );
    if (commands.length === 0) {
      throw new RopkgError('invalid', `cannot get conda:${name}: it has no command`, {
        hint: "each of conda-forge's packages has an environment of its own, so no other could use a library from there.",
      });
    }
    if (unlinked.length > 0)
      report({ type: 'note', message: `note: conda:${name}: the link scripts of ${unlinked.join(', ')} are not run` });
    await meanwhile;
    const from = { path: folder, digest: sha256(JSON.stringify([VERSION, files])) };
    const spec = { from, name, version, summary, commands, prefix, origin: 'conda', upstream: files };
    // Environments are large, and at the usual level compressing one takes longer than micromamba's whole work.
    return makePrebuilt(root, { ...spec, compression: 'quick', label: `conda:${name}` }, options);
  });
}
