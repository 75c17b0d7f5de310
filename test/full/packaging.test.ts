import { join } from 'node:path';
import t from 'tap';
import { ownFile } from '../../base/home';
import { hasFields } from '../support/assert';
import { execute, scratch, tool } from '../support/cli';

const sources = {
  "npm pack's tarball": () => {
    const folder = scratch();
    return join(
      folder,
      tool(['npm', 'pack', '--silent', '--pack-destination', folder], { cwd: ownFile() }).trim().split('\n').at(-1),
    );
  },
  'a git URL': () => `git+file://${ownFile()}`,
};

for (const [name, source] of Object.entries(sources)) {
  t.test(`installed from ${name}, ropkg does the demo`, async (t) => {
    const prefix = scratch();
    const installed = await execute(['npm', 'install', '--global', '--prefix', prefix, source()], {
      cwd: prefix,
      env: { JOBS: 'max' },
    });
    t.equal(installed.status, 0, installed.stderr);
    const demo = await execute(['sh', ownFile('scripts/demo.sh')], { env: { ROPKG: join(prefix, 'bin/ropkg') } });
    hasFields(t, demo, { status: 0, stdout: /Installed \d+ packages.*\nis only downloading\n/s });
  });
}
