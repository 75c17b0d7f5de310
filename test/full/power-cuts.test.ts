/** POWER_CUTS sets how many, and SEED their moments. */
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { sha256 } from '../../base/hash';
import { TestRoot } from '../support/cli';
import { bootDisk } from '../support/machine';
import { addPackage, noise } from '../support/packages';
import { CURRENT, enter, packDisk } from '../support/systems';

const CUTS = Number(process.env.POWER_CUTS ?? 30);
const fractionFor = (cut) => Number.parseInt(sha256(`${process.env.SEED ?? 1} ${cut}`).slice(0, 6), 16) / 2 ** 24;
const dataOf = (version) => noise(2 ** 20, version);

function addRelease(source, version) {
  const files = {
    'etc/app.conf': `${version}\n`,
    'out/share/app/data': dataOf(version),
    'out/lib/sysusers.d/app.conf': `u app${version} -\n`,
    'out/lib/systemd/system-preset/50-ropkg-app.preset': 'enable app.service\n',
    'out/lib/systemd/system/app.service': `[Service]\nUser=app${version}\nExecStart=/usr/bin/sleep infinity\n[Install]\nWantedBy=multi-user.target\n`,
  };
  return addPackage(source, { name: 'app', version: `${version}`, files });
}

t.test(`${CUTS} power cuts in installs and updates`, async (t) => {
  const disk = await packDisk();
  const source = new TestRoot();
  await addRelease(source, 1);
  const { at } = await source.serve(t, ['export', '--listen', '0']);
  let machine = bootDisk(t, disk);
  await enter(machine);
  await machine.shell(`ropkg repo add team ${at.replace('127.0.0.1', '10.0.2.2')} --key ${await source.key()}`);
  const started = Date.now();
  await machine.shell('ropkg install app');
  let takes = Date.now() - started;
  let generation = 2;
  let version = 1;
  const seen = { old: 0, new: 0, reported: 0 };
  for (let cut = 0; cut < CUTS; cut++) {
    const next = cut + 2;
    await addRelease(source, next);
    const from = machine.text().length;
    const begun = Date.now();
    const isReported = () => /(Installed|Updated) \d+ package.*generation \d+/.test(machine.text().slice(from));
    machine.type(`ropkg ${cut % 2 ? 'install' : 'update'} app`);
    // Some come just after the report of success.
    while (!isReported() && Date.now() < begun + takes * 1.25 * fractionFor(cut)) await sleep(20);
    await machine.kill();
    const wasReported = isReported();
    if (wasReported) takes = Date.now() - begun;

    machine = bootDisk(t, disk);
    t.equal(await enter(machine), 'running', `boot ${cut + 1}`);
    const [now, ...facts] = (
      await machine.shell(
        `${CURRENT}; cat /etc/app.conf*; sha256sum </usr/share/app/data; systemctl show -P User -P ActiveState app`,
      )
    )
      .trim()
      .split('\n');
    const isNew = Number(now) !== generation;
    if (wasReported) t.ok(isNew, 'what was reported has lasted');
    if (isNew) {
      generation = Number(now);
      version = next;
    }
    t.same(
      facts,
      [`${version}`, `${sha256(dataOf(version))}  -`, `app${version}`, 'active'],
      'all is of one generation',
    );
    seen[wasReported ? 'reported' : isNew ? 'new' : 'old']++;
  }
  t.comment(JSON.stringify(seen));
  t.match(await machine.shell('ropkg verify'), /^Verified/);
});
