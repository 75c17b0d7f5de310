/** The comparison that archive-sample.test.ts relies on must see each kind of difference. It needs root. */
import t from 'tap';
import { Archive } from '../support/archive-sample';
import { debianRoot } from '../support/debs';
import { findDifferences } from '../support/differences';
import { Layer, RealDebian } from '../support/real-debian';

const CHANGES = `echo >>/usr/share/doc/e3/copyright; rm /usr/share/doc/e3/README.gz; chmod -x /usr/bin/e3
  ln -sf /bin/sh /usr/bin/e3vi; echo >/etc/added; mkdir /var/lib/added; echo >>/etc/profile; rm /etc/motd
  echo 'added:x:900:' >>/etc/group; echo 'added:x:900:900::/var/lib/added:/bin/false' >>/etc/passwd
  update-alternatives --install /opt/added added /bin/true 7`;

t.test('what is changed on the real system after dpkg shows as a difference with no note', async (t) => {
  const archive = await Archive.open();
  const root = await debianRoot('e3');
  const { fullName } = await root.json('info', 'e3');
  const [installation] = (await new RealDebian(archive).installEach([archive.named('e3')])).values();
  const untouched = await findDifferences(root, fullName, installation);
  t.strictSame(untouched.differences, []);
  t.ok(untouched.comparedPaths >= 30, `${untouched.comparedPaths} paths were compared`);

  const { own } = installation;
  const triggered = await new Layer(own, [], CHANGES).fill((folder) => own.run(CHANGES, folder));
  const found = await findDifferences(root, fullName, { own, triggered });
  t.strictSame(
    found.differences.map(
      ({ subject, what, excuse, suspect }) => `${subject}: ${what}; ${excuse ?? suspect ?? 'no note'}`,
    ),
    [
      '/etc/added: missing file',
      '/etc/alternatives/added: missing symlink',
      '/etc/motd: not deleted',
      '/etc/profile: not changed',
      '/opt/added: missing symlink',
      '/usr/bin/e3: other execute bits',
      '/usr/bin/e3vi: leads to /usr/bin/e3, not /usr/bin/dash',
      '/usr/share/doc/e3/README.gz: extra file',
      '/usr/share/doc/e3/copyright: other content',
      '/var/lib/added: missing directory',
      'user added: group added, home /var/lib/added, shell /bin/false: missing',
      'group added: missing',
      'alternative added: priority 7, /opt/added: missing',
    ].map((line) => `${line}; no note`),
  );
});
