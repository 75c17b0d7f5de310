/** The paths of a project's profile, which venvs and scripts hold, after a rename, an update, gc and a move of ropkg. */
import { cpSync, existsSync, readdirSync, readlinkSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { nativeFile } from '../../base/home';
import { collectProfiles } from '../../system/profile/gc';
import { installedFolder, ownerOfShims, profilePath, profilesFolder } from '../../system/profile/places';
import { writeProfile } from '../../system/profile/write';
import { scratch, TestRoot } from '../support/cli';
import { addPackage } from '../support/packages';

const root = new TestRoot();
const requestFor = async (name, ...commands) => {
  const files = Object.fromEntries(commands.map((command) => [`bin/${command}`, '']));
  return { query: name, fullName: (await addPackage(root, { name, files })).fullName };
};
const gc = (caches = false) => collectProfiles(root, { going: [], caches });
const ownerOf = (shim) => existsSync(shim) && ownerOfShims(dirname(shim)).projectFile;

function newProject(requests, file = join(makeFolder(join(scratch(), 'old')), 'ropkg.toml')) {
  writeFileSync(file, '');
  writeProfile(root, { requests }, file);
  return file;
}

function rename(file, name) {
  const folder = join(file, '../..', name);
  renameSync(dirname(file), folder);
  return join(folder, 'ropkg.toml');
}

t.test('a renamed project keeps its old paths and what was installed, also after gc', async (t) => {
  const requests = [await requestFor('lang', 'python3', 'npm', 'other')];
  const old = newProject(requests);
  const shim = join(profilePath(root, old), 'bin/.kept/python3');
  writeFileSync(join(installedFolder(profilePath(root, old)), 'bin/tool'), '');
  const renamed = rename(old, 'new');
  gc();
  t.throws(() => ownerOf(shim), {
    message: `this command belongs to the project ${old}, which is gone`,
    hint: /allow/,
  });
  t.notOk(existsSync(join(profilePath(root, old), 'bin/other')), 'no script names the other shims');

  writeProfile(root, { requests }, renamed);
  gc(true);
  t.equal(ownerOf(shim), renamed);
  t.strictSame(readdirSync(join(installedFolder(profilePath(root, renamed)), 'bin')), ['tool']);

  const newShim = join(profilePath(root, renamed), 'bin/python3');
  writeProfile(root, { requests }, rename(renamed, 'old'));
  t.strictSame([shim, newShim].map(ownerOf), [old, old], 'renamed back');

  const copy = join(scratch(), 'ropkg.toml');
  cpSync(dirname(old), dirname(copy), { recursive: true });
  writeProfile(root, { requests }, copy);
  t.equal(ownerOf(shim), old, 'a copy is another project');

  writeProfile(root, { requests }, rename(old, 'third'));
  makeFolder(dirname(old));
  newProject(requests, old);
  t.equal(ownerOf(shim), old, 'a new project takes the path over');
  t.equal(
    ownerOf(join(profilePath(root, join(old, '../../third/ropkg.toml')), 'bin/python3')),
    join(old, '../../third/ropkg.toml'),
  );

  for (const folder of [join(old, '../..'), dirname(copy)]) rmSync(folder, { recursive: true });
  gc(true);
  t.strictSame(
    readdirSync(profilesFolder(root)).filter((name) => name.endsWith('.installed')),
    [],
  );
  t.throws(() => ownerOf(shim), { message: /which is gone$/ }, 'a script or program still gets its error');
});

t.test("an interpreter that goes leaves PATH, but not the scripts' folder", async (t) => {
  const file = newProject([]);
  const bin = join(profilePath(root, file), 'bin');
  writeProfile(root, { requests: [await requestFor('python', 'python3.12')] }, file);
  writeProfile(root, { requests: [] }, file);
  t.notOk(existsSync(join(bin, 'python3.12')));
  t.equal(ownerOf(join(bin, '.kept/python3.12')), file);
});

t.test('when ropkg has moved, one change mends the shims of every project', async (t) => {
  const requests = [await requestFor('ruby', 'ruby')];
  process.env.ROPKG_NATIVE_DIR = join(scratch(), 'deleted');
  const bin = join(profilePath(root, newProject(requests)), 'bin');
  delete process.env.ROPKG_NATIVE_DIR;
  t.notOk(existsSync(join(bin, 'ruby')));
  newProject([]);
  for (const shim of ['ruby', '.kept/ruby']) t.equal(readlinkSync(join(bin, shim)), nativeFile('ropkg'));
});
