import { join } from 'node:path';
import t from 'tap';
import { writeImage } from '../squashfs/writer';
import { scratch, tool } from './support/cli';
import { makeDeb, offlineRoot } from './support/debs';

t.test('an image keeps the spaces and quotes in a link target', async (t) => {
  const [image, tree] = [join(scratch(), 'image'), join(scratch(), 'tree')];
  const targets = ['a b', 'a  ', '"a" #b', '\\ a', '../ a', ' a', '\t"a"'];
  await writeImage(
    targets.map((target, index) => [`${index}`, { kind: 'symlink', target }]),
    image,
  );
  tool(['unsquashfs', '-d', tree, image]);
  for (const [index, target] of targets.entries()) t.equal(tool(['readlink', '-n', join(tree, `${index}`)]), target);
});

t.test('an import keeps the white space that a target starts with, the same each time', async (t) => {
  const deb = makeDeb({
    name: 'odd',
    files: { 'usr/share/odd one/ a': 'a', 'usr/share/odd one/link': { link: ' a' } },
  });
  const [root, tree] = [offlineRoot(), join(scratch(), 'tree')];
  const { added } = await root.json('import', deb);
  t.strictSame((await offlineRoot().json('import', deb)).added, added);
  tool(['unsquashfs', '-d', tree, root.image(added[0].fullName)]);
  t.equal(tool(['readlink', '-n', join(tree, 'out/share/odd one/link')]), ' a');
});
