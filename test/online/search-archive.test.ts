/** Questions to the archive that the host's sources name. */
import t from 'tap';
import { TestRoot, tool } from '../support/cli';

t.test("search, provides and info on Debian's archive", async (t) => {
  const root = new TestRoot();
  t.match((await root.json('search', 'hyperfine'))[0], { name: 'hyperfine', source: 'debian', summary: /benchmark/ });
  t.match((await root.json('provides', 'fd'))[0], { name: 'fd-find', path: '/usr/bin/fdfind', match: 'similar' });
  t.match(await root.ok('info', 'ripgrep'), /ropkg add ripgrep\n.*commands +rg\n/s);
  for (const path of ['/usr/include/stdio.h', '/usr/share/common-licenses/GPL-3', '/usr/share/perl5/Dpkg.pm']) {
    const owners = (await root.json('provides', path)).map(({ name }) => name);
    t.ok(owners.includes(tool(['dpkg-query', '--search', path]).split(':')[0]), `dpkg agrees on ${path}`);
  }
});
