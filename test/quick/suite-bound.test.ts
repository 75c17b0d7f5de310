/** Which of a repository's builds a booted system with a named suite takes. */
import t from 'tap';
import { Root } from '../../store/root';
import { SuiteBound } from '../../system/operations/suite-bound';
import { scratch } from '../support/cli';
import { Archive } from '../support/lock-world';
import { makeKeys } from '../support/signed-archive';

const built = (versions) =>
  Object.entries(versions).map(([name, version]) => ({ name, version, arch: 'amd64', origin: 'debian' }));

const archive = new Archive(makeKeys(t, 'archive'), { app: { Version: '1.0-1' }, libc: { Version: '2.36-9+deb12u9' } });
const INSTALLED = built({ app: '1.0-1', libc: '2.36-9+deb12u4' });

const CLOSURES = {
  "the suite's update": [{ app: '1.0-1', libc: '2.36-9+deb12u9' }, true],
  'an update that the suite has had': [{ app: '1.0-1', libc: '2.36-9+deb12u7' }, true],
  "the next release's version": [{ app: '2.0-1', libc: '2.36-9+deb12u4' }, false],
  "the same version, with the next release's library": [{ app: '1.0-1', libc: '2.41-12+deb13u1' }, false],
  "the same version, with the last release's library": [{ app: '1.0-1', libc: '2.31-13+deb11u1' }, false],
  'a package that the suite lacks': [{ app: '1.0-1', other: '1.0-1' }, false],
};

for (const [title, isReachable] of Object.entries({ "by the suite's index": true, 'with no way to Debian': false }))
  t.test(title, async (t) => {
    Object.assign(process.env, archive.env, isReachable ? {} : { ROPKG_DEBIAN_MIRROR: scratch() });
    const warnings = [];
    const report = ({ type, message }) => type === 'warning' && warnings.push(message);
    const bound = new SuiteBound({ root: new Root(scratch()), report }, { name: 'sid' }, 'amd64', INSTALLED);
    t.teardown(() => bound.close());
    for (const [what, [versions, isTaken]] of Object.entries(CLOSURES))
      t.equal(await bound.accepts(built(versions)), isTaken, what);
    t.equal(warnings.filter((each) => each.includes('marked as updates of sid')).length, isReachable ? 0 : 1);
  });
