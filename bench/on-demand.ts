/** `export --debian` with all of Debian 13 listed: its memory, and what it costs to sign one more package. */
import { silent } from '../base/events';
import { sha256 } from '../base/hash';
import { DEFAULT_SUITE } from '../debian/archive/usual-suite';
import { readOffer } from '../debian/offer';
import { keyOfWish, pathOfWish, STATUS } from '../mirror/format/debian-offer';
import { HOST_ARCH } from '../store/names';
import { Root } from '../store/root';
import { putMade } from '../system/on-demand/marks';
import { ServedIndex } from '../system/on-demand/served-index';
import { SuiteNames } from '../system/on-demand/suite-names';
import { type Contender, race, record, recordTimes } from './measure';
import { fresh, preparedLater, residentPeak, ropkg, startService } from './shell';
import { listStandIns, parseListed, standInMaker } from './whole-suite';

const SUITE = { name: DEFAULT_SUITE };
const FEW = 60;
const ASKED = ['jq', 'ripgrep', 'tree', 'sqlite3', 'curl', 'git', 'make', 'less'];
const PAGES = ['', 'api/v1/search?q=json', 'api/v1/search?q=e', 'api/v1/packages/jq', 'metrics'];

/** Each turn lists and marks a new package. */
async function signing(root: Root): Promise<Contender> {
  const served = new ServedIndex(root, { root: root.path, suite: SUITE }, silent);
  const add = await standInMaker(root);
  return {
    prepare: () => async (): Promise<number> => {
      const name = `new-${Date.now()}`;
      const mark = { state: sha256(''), wish: keyOfWish({ name }) };
      const made = { fullName: await add(name, 'one more'), mark, converted: [] };
      const start = performance.now();
      await served.folder.writing(() =>
        served.amend({ extras: 'later' }, (draft) =>
          putMade(draft, root, [made], { report: silent, metadataOnly: true }),
        ),
      );
      return performance.now() - start;
    },
  };
}

async function request(url: string): Promise<void> {
  for (;;) {
    const reply = await fetch(url);
    const text = await reply.text();
    if (reply.status === STATUS.made) return;
    if (reply.status !== STATUS.making) throw new Error(`${url}: ${reply.status} ${text}`);
  }
}

export async function onDemand(): Promise<void> {
  // The mirror may be a snapshot.
  process.env.ROPKG_DEBIAN_CHECK_DATES = '0';
  const small = new Root(fresh('few-listed'));
  const { state } = await readOffer(small, SUITE, { refresh: false, onDemand: true, report: silent });
  const packages = parseListed(new SuiteNames(small, SUITE, () => state).names());
  await listStandIns(small, packages.slice(0, FEW));
  const large = new Root(await preparedLater('all-listed', (folder) => listStandIns(new Root(folder), packages)));
  record('packages in the suite', packages.length, '');
  const times = await race(31, { few: await signing(small), all: await signing(large) });
  recordTimes('signing one more package', { [`among ${FEW}`]: times.few, 'among all of the suite': times.all });
  record(`signing one more package: among all / among ${FEW}`, times.all / times.few, 'x', { atMost: 2 });

  const flags = ['--quiet', '--listen', '127.0.0.1:0', '--debian', SUITE.name];
  const server = await startService(ropkg(large.path, 'export', ...flags));
  try {
    const url = server.line.split(' ').at(-1);
    for (const name of ASKED)
      for (const path of [pathOfWish({ name }, HOST_ARCH), ...PAGES]) await request(`${url}/${path}`);
    record('export --debian, the whole suite listed: peak memory', residentPeak(server), 'MB', { atMost: 250 });
  } finally {
    await server.stop();
  }
}
