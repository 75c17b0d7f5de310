/** Packs each package of the archive sample as a container image. SAMPLE="a b" takes those packages instead. */
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { Archive, sampleSize } from '../support/archive-sample';
import { scratch, TestRoot, tool } from '../support/cli';

t.test('every package of the sample packs, and skopeo reads the image', async (t) => {
  const root = new TestRoot(process.env.SAMPLE_ROOT);
  const folder = scratch();
  const archive = await Archive.open();
  const image = join(folder, 'image.tar');
  let packed = 0;
  for (const { name } of await archive.sample()) {
    const file = join(folder, `${name}.toml`);
    writeFileSync(file, `debian = ["${name}"]\n[image]\nname = "sample"\nlabels = { package = "${name}" }\n`);
    const { status, stderr } = await root.try(['pack', file, '--format', 'oci', '-o', image]);
    const read = () => JSON.parse(tool(['skopeo', 'inspect', `docker-archive:${image}`])).Labels.package;
    t.equal(status === 0 ? read() : stderr, name, name);
    if (status === 0) packed++;
    rmSync(image, { force: true });
  }
  t.equal(packed, sampleSize(), `${packed} packages were packed`);
});
