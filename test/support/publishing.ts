/** The tests of `repo publish`, `withdraw` and `prune` that hold for a folder and for a bucket alike. */
import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { sha256 } from '../../base/hash';
import { parseBundle, parseIndex, parseMeta, shardSchema, splitIndex } from '../../mirror/format/schema';
import { hasFields } from './assert';
import { fails, scratch, TestRoot } from './cli';
import { addPackage, noise } from './packages';

/** A repository's key, and the jobs that publish with it. `env` leads to the bucket, if there is one. */
export class Team {
  static async create(env = {}) {
    const { key, secret } = await new TestRoot().json('key', '--secret');
    return Object.assign(new Team(), { key, env: { ...env, ROPKG_SIGNING_KEY: secret } });
  }

  /** A fresh root, as a CI job has. */
  job(env = {}) {
    return Object.assign(new TestRoot(), { env: { ...this.env, ...env } });
  }

  /** Publishes one package from a job of its own. */
  async publish(place, fields, ...flags) {
    const job = this.job();
    const manifest = await addPackage(job, fields);
    await job.ok('repo', 'publish', place.target, fields.name, ...flags);
    return manifest;
  }

  flags(place) {
    return ['--repo', place.url, '--key', this.key];
  }
}

/** A place has the address that publishers use, the one that clients use, and a way to read its files. */
export function folderPlace(folder = join(scratch(), 'repository')) {
  const read = async (path) => {
    try {
      return readFileSync(join(folder, path));
    } catch {
      return undefined;
    }
  };
  return { target: folder, url: folder, read };
}

export function bucketPlace(s3, prefix) {
  const url = `${s3.url}/packages/${prefix.replaceAll('+', '%2B')}`;
  const read = async (path) => {
    const reply = await fetch(`${url}/${encodeURIComponent(path).replaceAll('%2F', '/')}`);
    const bytes = Buffer.from(await reply.arrayBuffer());
    return reply.ok ? bytes : undefined;
  };
  return { target: `s3://packages/${prefix}`, url, read };
}

export const indexOf = async (place) => parseIndex(splitIndex(await place.read('index')).body);

/** Follows the index to every file, and throws if one is missing or differs. Returns the entries. */
export async function wholeEntries(place) {
  const checked = async (ref, path = `meta/${ref.sha256}`) => {
    const bytes = await place.read(path);
    if (!bytes || sha256(bytes) !== ref.sha256) throw new Error(`the index names ${path}, which is missing or differs`);
    return bytes;
  };
  const index = await indexOf(place);
  for (const ref of [...Object.values(index.extras), ...Object.values(index.groups)]) await checked(ref);
  const entries = [];
  for (const ref of index.shards) entries.push(...parseMeta('a list', shardSchema, await checked(ref)).packages);
  if (entries.length !== index.count) throw new Error(`the index counts ${index.count} of ${entries.length} packages`);
  for (const entry of entries) {
    await checked(entry, `pkg/${entry.fullName}.squashfs`);
    for (const { manifest, chunks } of parseBundle(entry, await checked(entry.bundle))) {
      if (!entries.some(({ fullName }) => fullName === manifest.fullName))
        throw new Error(`${entry.fullName} needs ${manifest.fullName}, which is not listed`);
      await checked(chunks, `pkg/${manifest.fullName}.chunks`);
    }
  }
  return entries;
}

export const releasesIn = async (place) =>
  (await wholeEntries(place)).map(({ name, version }) => `${name} ${version}`).sort();

/** From staging to production, and out again. */
export async function checkLifeOfPackages(t, team, staging, prod) {
  const job = team.job();
  const libraries = [];
  const tools = [];
  for (const version of ['1.0', '1.1', '1.2']) {
    libraries.push(await addPackage(job, { name: 'libc++', version }));
    tools.push(await addPackage(job, { name: 'tool', version, needs: libraries.slice(-1) }));
  }
  const all = tools.map(({ version }) => `tool=${version}`);
  hasFields(t, await job.json('repo', 'publish', staging.target, ...all, '--dry-run'), { packages: 6, dryRun: true });
  t.equal(await staging.read('index'), undefined, 'a dry run writes nothing');
  await job.ok('repo', 'publish', staging.target, ...all, '--compact');
  await team.publish(staging, { name: 'other' });
  t.equal((await releasesIn(staging)).length, 7, 'a fresh root only adds');

  const promoter = team.job();
  const promote = (...args) => promoter.json('repo', 'publish', prod.target, '--from', staging.target, ...args);
  hasFields(t, await promote('tool', '--compact', '--expires', '2d'), {
    target: prod.target,
    key: team.key,
    serial: 1,
    published: [tools[2].fullName],
    added: [libraries[2].fullName, tools[2].fullName],
  });
  t.strictSame(promoter.stored(), [], 'the images do not pass through the store');
  hasFields(t, await promote(...all), { serial: 2, packages: 6 });
  hasFields(t, await promote('tool=1.2'), { serial: 2, added: [] });
  const index = await indexOf(prod);
  t.equal(Date.parse(index.expires) - Date.parse(index.published), 2 * 24 * 3600_000, 'the lifetime is kept');
  const form = `pkg/${tools[0].fullName}.compact`;
  t.match(String(await prod.read(form)), /^ropkg compact 1/, 'later calls keep compact forms up');

  const client = new TestRoot();
  await client.ok('install', ...team.flags(prod), 'tool');
  t.match(await client.ok('provides', ...team.flags(prod), 'libc++'), /libc\+\+ +1\.2/);

  const withdraw = (...names) => promoter.try(['repo', 'withdraw', prod.target, ...names]);
  fails(t, await withdraw('libc++=1.1'), /libc\+\+-\S+ is needed by tool-\w+-1\.1-/);
  fails(t, await withdraw('tool=1'), /tool=1 fits several versions: 1\.0, 1\.1, 1\.2/, 2);
  t.match((await withdraw('tool=1.1')).stdout, `  - ${tools[1].fullName}\n`);
  fails(t, await withdraw('tool=1.1'), /it has no tool=1\.1\n.*it has 1\.0, 1\.2/);

  const lock = join(scratch(), 'ropkg.lock');
  const packages = [{ fullName: tools[0].fullName, sha256: tools[0].sha256 }];
  writeFileSync(lock, JSON.stringify({ format: 1, requests: [], packages }));
  const prune = (...flags) =>
    promoter.json('repo', 'prune', prod.target, '--keep', '1', '--keep-locked', lock, ...flags);
  hasFields(t, await prune('--dry-run', '--keep-locked', dirname(lock)), {
    removed: [libraries[1].fullName],
    deleted: 0,
  });
  hasFields(t, await prune(), { removed: [libraries[1].fullName], deleted: 0 });
  const image = `pkg/${tools[1].fullName}.squashfs`;
  t.ok(await prod.read(image), 'a client may still be fetching it');

  const forger = team.job();
  await addPackage(forger, { name: 'tool', version: '1.1', tag: tools[1].tag, files: { 'bin/tool': 'other' } });
  await addPackage(forger, { name: 'tool', version: '1.2', tag: tools[2].tag, files: { 'bin/tool': 'other' } });
  fails(t, await forger.try(['repo', 'publish', prod.target, 'tool=1.1']), /other bytes under the full name tool-/);
  fails(t, await forger.try(['repo', 'publish', prod.target, 'tool=1.2']), /exists with two different digests/);

  hasFields(t, await prune('--now'), { removed: [], waiting: 0 });
  t.equal(await prod.read(image), undefined);
  t.strictSame(await releasesIn(prod), ['libc++ 1.0', 'libc++ 1.2', 'tool 1.0', 'tool 1.2']);
  t.ok(await prod.read(form));
  t.match(await new TestRoot().ok('install', ...team.flags(prod), 'tool=1.0'), /^Installed 2 packages/);
}

/**
 * Starts publishers at once, each from a root of its own, with a library that they share. Every third is killed after it
 * has logged some steps of its work. Returns how many succeeded, and how many the kill reached.
 */
export async function checkCrowd(t, team, place, { count, alongside = async () => {} }) {
  const jobs = [];
  for (let number = 0; number < count; number++) {
    const job = team.job();
    const shared = await addPackage(job, { name: 'shared', files: { 'out/data': noise(200_000) } });
    const files = { [`bin/tool${number}`]: noise(300_000, number + 2) };
    await addPackage(job, { name: `tool${number}`, needs: [shared], files });
    jobs.push(job);
  }
  const run = (job, number) => {
    const running = job.start(['--verbose', 'repo', 'publish', place.target, `tool${number}`]);
    const steps = () => running.seen.stderr.match(/\.lock: taken|PUT .*\/(pkg|meta)\//g)?.length ?? 0;
    const last = place.url === place.target ? 1 : 1 + ((number * 2) % 11);
    // The delay only spreads the kills over the work. No result depends on where one lands.
    const kill = () => setTimeout(() => running.child.kill('SIGKILL'), number);
    if (number % 3 === 1) running.child.stderr.on('data', () => steps() >= last && kill());
    return running.finished;
  };
  const finished = Promise.all(jobs.map(run));
  const [results] = await Promise.all([finished, alongside(finished)]);
  const failed = results.filter(({ status, signal }) => status !== 0 && signal !== 'SIGKILL');
  t.strictSame(
    failed.map(({ stderr }) => stderr.slice(-500)),
    [],
  );
  const listed = new Set((await wholeEntries(place)).map(({ name }) => name));
  const succeeded = results.flatMap(({ status }, number) => (status === 0 ? `tool${number}` : []));
  t.strictSame(
    succeeded.filter((name) => !listed.has(name)),
    [],
    'every one that reported success is in the index',
  );
  for (const [number, job] of jobs.entries())
    if (results[number].status !== 0) await job.ok('repo', 'publish', place.target, `tool${number}`);
  t.equal((await wholeEntries(place)).length, count + 1, 'those that were killed can run again');
  const names = jobs.map((_, number) => `tool${number}`);
  t.match(await new TestRoot().ok('install', ...team.flags(place), ...names), `Installed ${count + 1} packages`);
  return { succeeded: succeeded.length, killed: count - succeeded.length };
}
