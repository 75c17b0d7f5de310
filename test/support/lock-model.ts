/**
 * A team works on one project: it edits the file, a recipe and a .deb, while the archive moves on. Two roots and two
 * architectures take turns with the verbs. The operations are called in this process, since there are so many calls.
 */
import assert from 'node:assert/strict';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { pack } from '../../pack/pack';
import { withPins } from '../../store/locking';
import { Root } from '../../store/root';
import { skipAfterSwitch } from '../../system/context';
import { checkLock } from '../../system/lock/check';
import { addToProject } from '../../system/operations/add';
import { apply } from '../../system/operations/apply';
import { lockProject, openProject, updateProject } from '../../system/operations/project';
import { removeNearest } from '../../system/operations/project-remove';
import { scratch } from './cli';
import { Archive, projectText, recipeFiles, vendorDeb } from './lock-world';
import { SEED } from './random';
import { writeTree } from './release/inputs';
import { makeKeys } from './signed-archive';

const PACKAGES = { app: { Depends: 'libtls, libz' }, tool: { Depends: 'libz' }, libtls: {}, libz: {} };
const NAMES = Object.keys(PACKAGES);
const VENDOR = '../vendor.deb';

const open = (context, file, options) =>
  withPins(context.root, async (pins) => (await openProject(context, file, pins, options)).selection);

/** Each brings the lock up to date with the file, unless `locked`. */
const VERBS = {
  run: (context, file, locked) => open(context, file, { locked }),
  mirror: (context, file, locked) => open(context, file, { locked, use: 'all' }),
  apply: (context, file, locked) => apply(context, file, { locked }),
  pack: (context, file, locked) => {
    const output = join(context.root.path, '..', 'packed');
    rmSync(output, { recursive: true, force: true });
    return pack(context, file, { output, format: 'dir', locked });
  },
  lock: (context, file, locked) => (locked ? checkLock(context, file) : lockProject(context, file)),
};

/** The versions that each request has, read from the lock's text with none of ropkg's code. */
function versionsIn(text) {
  const { requests = [], packages = [], tools = [] } = text ? JSON.parse(text) : {};
  const found = new Map();
  for (const { query, fullName } of requests) {
    const arch = /-(amd64|arm64)-/.exec(fullName)[1];
    const rowOf = (need) =>
      packages.find((row) => row.fullName === need || row.fullName.startsWith(`${need}-${arch}-`));
    const closure = new Set([rowOf(fullName)]);
    for (const row of closure) for (const need of row.needs) closure.add(rowOf(need));
    const used = tools.filter((each) => each.arch === arch && each.for.includes(query));
    for (const { deb } of [...closure, ...used]) if (deb) found.set(`${query} ${arch} ${deb.name}`, deb.version);
  }
  return found;
}

class Team {
  #edits = 0;

  constructor(keys, start) {
    this.folder = scratch();
    this.file = join(this.folder, 'project/ropkg.toml');
    this.archive = new Archive(keys, PACKAGES);
    Object.assign(process.env, this.archive.env, { ROPKG_DEBIAN_SNAPSHOT: `file:${this.archive.snapshot}` });
    this.offered = Object.fromEntries(NAMES.map((name) => [name, '1.0']));
    this.listed = new Set(start);
    this.texts = {};
    this.edit('recipe');
    this.edit(VENDOR);
    this.writeFile();
  }

  context(name) {
    const report = (event) => assert.notEqual(event.type, 'warning', event.message);
    return { root: new Root(join(this.folder, name)), report, afterSwitch: skipAfterSwitch };
  }

  get lockText() {
    const path = join(this.folder, 'project/ropkg.lock');
    return existsSync(path) ? readFileSync(path, 'utf8') : undefined;
  }

  writeFile() {
    const names = [...NAMES, VENDOR].filter((each) => this.listed.has(each));
    const top = this.listed.has('recipe') ? 'recipes = ["greet"]\n' : '';
    const end = this.listed.has('image') ? '\n[image]\nslim = true\n' : '';
    writeFileSync(this.file, projectText('sid', names, { top, end }));
  }

  toggle(item) {
    if (!this.listed.delete(item)) this.listed.add(item);
  }

  /** The version stays as it is, so only the digest can tell. */
  edit(item) {
    const text = `edit ${this.#edits++}`;
    this.texts[item] = text;
    if (item === VENDOR) writeFileSync(join(this.folder, 'vendor.deb'), vendorDeb(text, { Depends: 'libtls' }));
    else writeTree(join(this.folder, 'project'), recipeFiles(text, ['libz']));
  }

  release(name) {
    this.offered[name] = `${Number.parseInt(this.offered[name], 10) + 1}.0`;
    this.archive.publish({ [name]: { Version: this.offered[name] } });
  }

  /** Returns the names that the step has asked to move. */
  async take({ kind, item, verb, machines }, context) {
    if (kind === 'release') this.release(item);
    if (kind === 'edit') this.edit(item);
    if (kind === 'edit' && this.listed.has(item))
      await assert.rejects(VERBS[verb](context, this.file, true), /has changed since/);
    if (kind === 'list' || kind === 'add') this.toggle(item);
    if (kind === 'list') this.writeFile();
    if (kind === 'add') await (this.listed.has(item) ? addToProject : removeNearest)(context, this.file, [item]);
    else if (kind === 'machines') await lockProject(context, this.file, machines);
    else if (kind === 'update') {
      const isLocked = [...versionsIn(this.lockText).keys()].some((key) => key.endsWith(` ${item}`));
      await updateProject(context, this.file, isLocked ? [item] : []);
      return isLocked ? [item] : NAMES;
    } else await VERBS[verb](context, this.file, false);
    return [];
  }

  checkVersions(before, moved) {
    for (const [key, version] of versionsIn(this.lockText)) {
      const [query, arch, name] = key.split(' ');
      const other = versionsIn(this.lockText).get(`${query} ${arch === 'amd64' ? 'arm64' : 'amd64'} ${name}`);
      // Once the architectures differ in a package, a newcomer shares the version that its own architecture has.
      const isShared = [...before].some(([each, held]) => each.endsWith(` ${arch} ${name}`) && held === version);
      if (moved.includes(name)) assert.equal(version, this.offered[name], `${key} has moved to the newest`);
      else if (before.has(key)) assert.equal(version, before.get(key), `${key} has stayed`);
      else if (other && !isShared && other === this.offered[name])
        assert.equal(version, other, `${key} is as on the other architecture`);
    }
  }

  async checkEveryVerb(context) {
    const text = this.lockText;
    for (const [name, verb] of Object.entries(VERBS)) {
      await verb(context, this.file, true);
      assert.equal(this.lockText, text, `${name} --locked leaves the lock alone`);
    }
    for (const [item, name] of Object.entries({ recipe: 'greet', [VENDOR]: 'vendor' })) {
      const path = join(this.folder, 'packed/usr/share', name, 'text');
      const packed = existsSync(path) ? readFileSync(path, 'utf8') : undefined;
      assert.equal(packed, this.listed.has(item) ? this.texts[item] : undefined, `the last edit of ${name} is packed`);
    }
    await VERBS.run(context, this.file, false);
    assert.equal(this.lockText, text, 'nor does run change it');
  }

  async checkEmptyRoot() {
    const context = this.context(`empty-${this.#edits++}`);
    const { packages } = await VERBS.run(context, this.file, true);
    const locked = JSON.parse(this.lockText).packages.map(({ fullName, sha256 }) => `${fullName} ${sha256}`);
    for (const { fullName, sha256 } of packages) assert.ok(locked.includes(`${fullName} ${sha256}`), fullName);
  }

  remove() {
    for (const folder of [this.folder, this.archive.folder]) rmSync(folder, { recursive: true, force: true });
  }
}

const step = (kind, fields) =>
  fc.record({
    kind: fc.constant(kind),
    root: fc.constantFrom('first', 'second'),
    verb: fc.constantFrom(...Object.keys(VERBS)),
    ...fields,
  });

const LISTABLE = [...NAMES, VENDOR, 'recipe', 'image'];

const anyStep = fc.oneof(
  step('list', { item: fc.constantFrom(...LISTABLE) }),
  step('add', { item: fc.constantFrom(...NAMES) }),
  step('edit', { item: fc.constantFrom('recipe', VENDOR) }),
  { weight: 2, arbitrary: step('release', { item: fc.constantFrom(...NAMES) }) },
  step('update', { item: fc.constantFrom(...NAMES, 'all') }),
  step('machines', { machines: fc.constantFrom(['amd64', 'arm64'], ['amd64']) }),
);

export async function checkSequences(t, count) {
  const keys = makeKeys(t, 'archive');
  let steps = 0;
  const sequence = fc.array(anyStep, { minLength: 2, maxLength: 6 });
  const property = fc.asyncProperty(fc.subarray(LISTABLE, { minLength: 1 }), sequence, async (start, all) => {
    const team = new Team(keys, start);
    try {
      await VERBS.run(team.context('first'), team.file, false);
      for (const each of all) {
        const context = team.context(each.root);
        const before = versionsIn(team.lockText);
        team.checkVersions(before, await team.take(each, context));
        await team.checkEveryVerb(context);
        await team.checkEmptyRoot();
        steps++;
      }
    } finally {
      team.remove();
    }
  });
  await fc.assert(property, { seed: SEED, numRuns: count, includeErrorInReport: true, endOnFailure: true });
  t.ok(steps >= 2 * count, `${count} sequences had ${steps} steps`);
}
