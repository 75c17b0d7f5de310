import t from 'tap';
import { BASE, casesNamed, runCase } from '../support/cases';
import { shareDebianCache, userRoot } from '../support/namespaces';

t.test('every case passes, imported and run by a user without root', async (t) => {
  const user = await userRoot(t);
  shareDebianCache(user);
  const cases = casesNamed();
  t.equal(cases.length, 24, 'all the cases are there');
  await user.ok('import', ...new Set([...BASE, ...cases.flatMap((each) => each.packages)]));
  for (const each of cases) await runCase(t, user, each, user.home);
});
