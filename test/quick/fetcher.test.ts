import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import t from 'tap';
import { RopkgError } from '../../base/errors';
import { sha256 } from '../../base/hash';
import { Fetcher } from '../../debian/fetcher';
import { ImportProgress } from '../../debian/progress';
import { scratch } from '../support/cli';

t.test('of the files that a failed client leaves, only those with the right checksum are kept', async (t) => {
  const served = { [sha256('good')]: 'good', [sha256('true')]: 'fake' };
  const client = {
    folder: scratch(),
    async fetch(files) {
      for (const { path } of files) writeFileSync(path, served[basename(path)]);
      throw new RopkgError('network', 'Undetermined Error');
    },
  };
  const fetcher = new Fetcher(client, new ImportProgress(() => {}));
  const folder = scratch();
  const [good, altered] = ['good', 'true'].map((name) =>
    fetcher.fetch({ name, size: 4, sha256: sha256(name), location: `copy:/${name}` }, join(folder, name)),
  );
  await t.rejects(altered, { code: 'damaged', message: /cannot fetch true: Hash Sum mismatch/ });
  await good;
  t.equal(readFileSync(join(folder, 'good'), 'utf8'), 'good');
  t.notOk(existsSync(join(folder, 'true')));
  await fetcher.close();
});
