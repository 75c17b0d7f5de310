import { join } from 'node:path';
import t from 'tap';
import { writeImage } from '../squashfs/writer';
import { fails, scratch, tool } from './support/cli';
import { makeDeb, offlineRoot } from './support/debs';

t.test('an image keeps the spaces and quotes in a link target', async (t) => {
  const [image, tree] = [join(scratch(), 'image'), join(scratch(), 'tree')];
  const targets = ['a b', 'a  ', '"a" #b', '\\ a', '../ a'];
  await writeImage(
    targets.map((target, index) => [`${index}`, { kind: 'symlink', target }]),
    image,
  );
  tool(['unsquashfs', '-d', tree, image]);
  for (const [index, target] of targets.entries()) t.equal(tool(['readlink', '-n', join(tree, `${index}`)]), target);
});

t.test('a link target that would lose its first character is refused', async (t) => {
  for (const link of [' a', '\ta']) {
    const deb = makeDeb({ name: 'odd', files: { [`usr/share/odd/${link}`]: 'a', 'usr/share/odd/link': { link } } });
    fails(t, await offlineRoot().try(['import', deb]), /the symlink ".*odd\/link" leads to .*starts with white space/);
  }
});
