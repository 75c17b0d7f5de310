/**
 * Do Debian's services start on ropkg where they do on Debian? TEST_SEED draws another sample, and SAMPLE="a b" names one.
 * It needs root, mmdebstrap, systemd-container and busybox-static.
 */
import t from 'tap';
import { Archive } from '../support/archive-sample';
import { debianRoot } from '../support/debs';
import { SEED } from '../support/random';
import { prepareRopkg, tryOnDebian } from '../support/service-trials';

const SERVICES = '^((usr/)?lib/systemd/system/[^/]+\\.service|etc/init\\.d/[^/]+) ';

t.test(`services of 30 packages, with seed ${SEED}`, async (t) => {
  const archive = await Archive.open();
  const root = await debianRoot('dash');
  const tryOnRopkg = await prepareRopkg(archive, root);
  const results: boolean[] = [];
  for (const deb of await archive.sample(SERVICES, 30)) {
    const { active } = await tryOnDebian(archive, deb);
    if (active.length === 0) {
      t.comment(`${deb.name}: nothing is active on Debian`);
      continue;
    }
    const trial = await tryOnRopkg(deb);
    const lacking = active.filter((unit) => !trial.active.includes(unit));
    results.push(lacking.length === 0);
    t.comment(`${deb.name}: ${lacking.length === 0 ? 'active' : `not active: ${lacking.join(' ')}\n${trial.log}`}`);
    if (lacking.length > 0) t.match(trial.log, /cannot set up .* Not done: \S/, `${deb.name}: install names a step`);
  }
  const started = results.filter(Boolean).length;
  t.ok(started > 0 && started >= 0.9 * results.length, `${started} of ${results.length} are active on ropkg too`);
});
