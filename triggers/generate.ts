import { statSync } from 'node:fs';
import { join } from 'node:path';
import type { Report } from '../base/events';
import { withFile } from '../base/fs/files';
import { sha256OfFile } from '../base/hash';
import { LazySupplier } from '../fuse/lazy/supplier';
import { type ImageEntry, writeImage } from '../squashfs/writer';
import { admitDerived, type Derivation, type DerivedRecord, isDerived } from '../store/derived';
import { tripletOf } from '../store/layout';
import { oneAtATime } from '../store/locking';
import { HOST_ARCH } from '../store/names';
import type { Root } from '../store/root';
import { seal } from '../store/seal';
import { withWorkspace } from '../store/workspace';
import { GeneratorContext } from './generator-context';
import { SET_GENERATORS } from './set-generators';

/** Runs one generator over its inputs and their closures alone, so that the result suits every set that has them. */
export function generate(root: Root, derivation: Derivation, report: Report): Promise<void> {
  const { generator, key, inputs, sonames } = derivation;
  const make = async (folder: string): Promise<void> => {
    const context = new GeneratorContext(root, {
      view: { packages: inputs, alternatives: {}, derived: [] },
      folder,
      report,
      supplier: new LazySupplier(root, report),
    });
    const chosen = SET_GENERATORS[generator];
    const lib = `/usr/lib/${tripletOf(HOST_ARCH)}`;
    await (sonames ? chosen?.runLazily?.(context, lib, sonames) : chosen?.run(context, lib));
    const image = join(folder, 'image');
    await writeImage(
      context.finish().map(([path, entry]): [string, ImageEntry] => [path.slice(1), entry]),
      image,
      'draft',
      chosen?.time,
    );
    const record: DerivedRecord = { format: 1, inputs, size: statSync(image).size, sha256: await sha256OfFile(image) };
    withFile(image, 'r', (fd) => seal(fd, record, 'this-boot'));
    admitDerived(root, key, image, record);
  };
  return oneAtATime(root, key, async () =>
    (await isDerived(root, derivation)) ? undefined : withWorkspace(root, make),
  );
}
