/** Commands that lie outside bin, or that a metapackage stands for, start in every view. */
import { join } from 'node:path';
import t from 'tap';
import { hasFields } from '../support/assert';
import { execute } from '../support/cli';
import { compile, makeDeb, offlineRoot } from '../support/debs';

const program = compile('#include <stdio.h>\nint main(int count, char **words) { puts(words[1]); }', '-static');

t.test('through a shim, run and PATH, with and without FUSE', async (t) => {
  const root = offlineRoot();
  const server = makeDeb({ name: 'db-3', files: { 'usr/lib/db/3/bin/serve-db': program } });
  const client = makeDeb({ name: 'client', files: { 'usr/bin/query-db': program } });
  await root.ok('import', server, client, makeDeb({ name: 'db', Depends: 'db-3, client' }));
  await root.ok('remove', 'db-3', 'client');
  const said = { status: 0, stdout: 'hello\n', stderr: '' };
  const withFuse = { env: { ROPKG_DAEMON: '0' } };
  const withoutFuse = { env: { ROPKG_DAEMON: '0', ROPKG_FUSE: '0' } };
  hasFields(t, await execute([join(root.path, 'bin/query-db'), 'hello'], withFuse), said);
  for (const options of [withFuse, withoutFuse])
    hasFields(t, await execute([join(root.path, 'bin/serve-db'), 'hello'], options), said);
  hasFields(t, await root.try(['run', 'serve-db', 'hello'], withoutFuse), said);
  hasFields(t, await root.try(['run', '--pure', '-p', 'db', 'serve-db', 'hello'], withFuse), said);
});
