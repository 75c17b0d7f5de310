/**
 * Do Debian's services start on ropkg where they do on Debian? TEST_SEED draws another sample, and SAMPLE="a b" names one.
 * It needs root, mmdebstrap, systemd-container and busybox-static.
 */
import t from 'tap';
import { Archive, sampleSize } from '../support/archive-sample';
import { debianRoot } from '../support/debs';
import { SEED } from '../support/random';
import { prepareRopkg, tryOnDebian } from '../support/service-trials';

const SERVICES = '^((usr/)?lib/systemd/system/[^/]+\\.service|etc/init\\.d/[^/]+) ';
const SIZE = 30;
/** Services that need hardware or privileges start on neither system. Two samples had 16 and 20 others. */
const LEAST_COMPARED = 1 / 3;

t.test(`services of ${sampleSize(SIZE)} packages, with seed ${SEED}`, async (t) => {
  const archive = await Archive.open();
  const root = await debianRoot('dash');
  const tryOnRopkg = await prepareRopkg(archive, root);
  const results: boolean[] = [];
  for (const deb of await archive.sample(SERVICES, SIZE)) {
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
  t.ok(results.length >= LEAST_COMPARED * sampleSize(SIZE), `${results.length} packages were compared`);
  const started = results.filter(Boolean).length;
  t.ok(started >= 0.9 * results.length, `${started} of ${results.length} are active on ropkg too`);
});
