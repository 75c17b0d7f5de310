/** Packing a Python web program as a container image, against mmdebstrap with the same packages. */
import { statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { makeFolder, removeTree } from '../base/fs/files';
import { Root } from '../store/root';
import { localArchive } from './fixtures';
import { race, record, recordTimes } from './measure';
import { type Argv, fresh, ropkg, SCRATCH } from './shell';

const PACKAGES = ['python3', 'python3-flask'];
/** What `slim` leaves out, in dpkg's words. */
const SLIM = [
  ...['man', 'info', 'doc', 'doc-base', 'lintian', 'locale'].map((folder) => `path-exclude=/usr/share/${folder}/*`),
  'path-include=/usr/share/doc/*/copyright',
];

export async function container(): Promise<void> {
  const root = new Root(join(SCRATCH, 'containers'));
  const project = fresh('project');
  const ours = join(project, 'ours.tar');
  const theirs = join(project, 'theirs.tar.gz');
  const archive = await localArchive(PACKAGES);
  const settings = '[image]\nslim = true\n[[files]]\nsource = "src"\ndestination = "/app"';
  writeFileSync(join(project, 'web.toml'), `debian = ${JSON.stringify(PACKAGES)}\n${settings}\n`);
  const afterEdit = (): Argv => {
    writeFileSync(join(makeFolder(join(project, 'src')), 'main.py'), `print(${Date.now()})\n`);
    return ropkg(root.path, 'pack', join(project, 'web.toml'), '--format', 'oci', '-o', ours);
  };
  const without = (folders: string[]) => (): Argv => {
    folders.forEach(removeTree);
    return afterEdit();
  };
  const mmdebstrap = [
    ...['mmdebstrap', '--quiet', '--variant=essential', '--hook-dir=/usr/share/mmdebstrap/hooks/merged-usr'],
    ...SLIM.map((each) => `--dpkgopt=${each}`),
    ...[`--include=${PACKAGES}`, '', theirs, `deb [trusted=yes] copy://${archive} ./`],
  ];
  const times = await race(3, {
    'from .deb files': { prepare: without([root.path]) },
    'from the store': { prepare: without([root.cache]) },
    'after an edit': { prepare: afterEdit },
    mmdebstrap: { prepare: () => mmdebstrap, rounds: 1 },
  });
  recordTimes('the Python image', times);
  for (const start of ['from .deb files', 'from the store'] as const) {
    record(`mmdebstrap / ${start}`, times.mmdebstrap / times[start], 'x', { atLeast: 10 });
    record(`after an edit / ${start}`, times['after an edit'] / times[start], 'x', { atMost: 0.1 });
  }
  record('its size', statSync(ours).size / 1e6, 'MB');
  record("its size / mmdebstrap's", statSync(ours).size / statSync(theirs).size, 'x', { atMost: 1 });
}
