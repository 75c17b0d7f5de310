import t from 'tap';
import { silent } from '../../base/events';
import { sha256 } from '../../base/hash';
import { amend } from '../../mirror/publish/amend';
import { hasBacklog } from '../../mirror/publish/extras';
import { RepositoryFolder } from '../../mirror/publish/folder';
import { ownKey } from '../../mirror/publish/keys';
import { putFromStore } from '../../mirror/publish/packages';
import { publish } from '../../mirror/publish/publish';
import { fullNameOf, HOST_ARCH } from '../../store/names';
import { scratch, TestRoot } from '../support/cli';
import { addPackage } from '../support/packages';

/** An entry with no files of its own. */
function listed(number) {
  const identity = { name: `listed${number}`, arch: HOST_ARCH, version: '1', revision: 1 };
  const bundle = { sha256: sha256(`bundle ${number}`), size: 1 };
  const image = { size: 1, sha256: sha256(`image ${number}`) };
  return { fullName: fullNameOf(identity), ...identity, summary: '', ...image, bundle, added: 1 };
}

const range = (from, to) => Array.from({ length: to - from }, (_, at) => listed(from + at));

const putting = (entries) => async (draft) => {
  for (const entry of entries) await draft.put(entry);
};

function repository(root, defaults = {}) {
  const folder = new RepositoryFolder(scratch());
  const change = (edit, options = {}) =>
    folder.writing(() => amend(folder, { key: ownKey(root), durable: false, ...defaults, ...options }, edit));
  return { folder, change };
}

t.test('a change touches as many files among 5,000 packages as among 60', async (t) => {
  const root = new TestRoot();
  const { fullName } = await addPackage(root, { name: 'tool' });
  const touchedAmong = async (count) => {
    const { folder, change } = repository(root, { extras: 'later' });
    await change(async () => {});
    await change(putting(range(0, count)));
    const reads = t.capture(folder, 'read', folder.read);
    const writes = t.capture(folder, 'write', folder.write);
    const { index } = await change((draft) => putFromStore(draft, root, [fullName], { report: silent }));
    t.equal(index.count, count + 1);
    return [reads().length, writes().length];
  };
  t.strictSame(await touchedAmong(5000), await touchedAmong(60));
});

t.test('extras that are caught up, split and merged are those of a new repository', async (t) => {
  const root = new TestRoot();
  const images = [];
  for (const name of ['a', 'b', 'c']) {
    const paths = [`bin/${name}`, ...[1, 2, 3, 4, 5, 6].map((number) => `out/share/${name}${number}`)];
    const { fullName } = await addPackage(root, { name, files: Object.fromEntries(paths.map((path) => [path, ''])) });
    images.push(root.image(fullName));
  }
  const opened = [];
  const imageOf = (fullName) => {
    opened.push(fullName);
    return images[Number(/\d+/.exec(fullName)[0]) % images.length];
  };
  const lookups = ({ index }) => [index.shards, index.extras.names, index.extras.commands, index.groups];
  const anew = async (entries) => lookups(await repository(root, { imageOf }).change(putting(entries)));
  const { change } = repository(root, { imageOf });
  await change(putting(range(0, 100)));

  t.ok(hasBacklog((await change(putting(range(100, 200)), { extras: 'later' })).index));
  await change(putting(range(200, 300)), { extras: 'later' });
  opened.length = 0;
  const grown = await change(async () => {});
  t.notOk(hasBacklog(grown.index));
  t.equal(opened.length, 200, 'only the new images are read');
  t.equal(grown.index.shards.length, 2);
  t.strictSame(lookups(grown), await anew(range(0, 300)));

  const shrunk = await change(async (draft) => {
    for (const entry of range(50, 300)) await draft.drop(entry);
  });
  // The lists are merged only once there are four times too many.
  t.strictSame(lookups(shrunk).slice(1), (await anew(range(0, 50))).slice(1));
});

t.test('keys that this version does not know survive, and a serial rises only with a change', async (t) => {
  const root = new TestRoot();
  const { fullName } = await addPackage(root, { name: 'tool' });
  const { folder, change } = repository(root);
  const mark = async (draft) => {
    const [entry] = await putFromStore(draft, root, [fullName], { report: silent });
    await draft.put({ ...entry, future: 'of the entry' });
  };
  const options = { fields: { future: 'of the index' } };
  t.equal((await change(mark, options)).index.serial, 1);
  t.equal((await change(mark, options)).index.serial, 1);
  const futures = () => [
    folder.readIndex().future,
    folder.entries(folder.readIndex()).find((entry) => entry.fullName === fullName).future,
  ];
  t.equal((await change(putting(range(0, 1)))).index.serial, 2);
  t.strictSame(futures(), ['of the index', 'of the entry']);
  await folder.writing(() => publish(root, folder, { report: silent, only: [fullName] }));
  t.strictSame(futures(), ['of the index', 'of the entry']);
});
