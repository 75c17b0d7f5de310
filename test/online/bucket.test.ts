import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { PutObjectCommand } from '@aws-sdk/client-s3';
import t from 'tap';
import { signMessage } from '../../mirror/format/minisign';
import { ownKey } from '../../mirror/publish/keys';
import { eventually, fails, scratch, TestRoot } from '../support/cli';
import { addPackage, noise } from '../support/packages';
import { bucketPlace, checkCrowd, checkLifeOfPackages, indexOf, releasesIn, Team } from '../support/publishing';
import { CREDENTIALS, interpose, serveS3 } from '../support/s3';
import { deadAddress, listen } from '../support/server';

const isIndexWrite = ({ method, path }) => method === 'PUT' && path.endsWith('/index');

/** Holds back the first request that fits, until `release` is called. */
async function holdFirst(t, s3, fits) {
  const gate = { isHolding: false, release: () => {} };
  const released = new Promise((resolve) => (gate.release = resolve));
  const { env } = await interpose(t, s3, async (request) => {
    if (gate.isHolding || !fits(request)) return;
    gate.isHolding = true;
    await released;
  });
  // The request must not time out and be sent again while it is held.
  return Object.assign(gate, {
    env: { ...env, ROPKG_TIMEOUT: '600' },
    reached: () => eventually(() => gate.isHolding, 'the request', 120_000),
  });
}

t.test('in a bucket', async (t) => {
  const s3 = await serveS3(t);
  const team = await Team.create(s3.env);

  await t.test('packages are published, promoted, withdrawn and pruned', async (t) => {
    const prod = bucketPlace(s3, 'team+1/prod');
    await checkLifeOfPackages(t, team, bucketPlace(s3, 'staging'), prod);
    const cacheControl = async (path) => (await fetch(`${prod.url}/${path}`)).headers.get('cache-control');
    t.equal(await cacheControl('index'), 'no-cache');
    t.match(await cacheControl(`meta/${(await indexOf(prod)).shards[0].sha256}`), /immutable/);
  });

  await t.test('publishers at once, with a kill among them', async (t) => {
    await checkCrowd(t, team, bucketPlace(s3, 'crowd'), { count: 4 });
  });

  await t.test('a large image goes in parts, and neither a busy server nor a lost reply does harm', async (t) => {
    const place = bucketPlace(s3, 'large');
    const faults = { part: 503, index: 'cut' };
    const between = await interpose(t, s3, (request) => {
      const kind = isIndexWrite(request) ? 'index' : request.url.includes('partNumber=2') ? 'part' : '';
      const fault = faults[kind];
      delete faults[kind];
      return fault;
    });
    const job = team.job(between.env);
    const { fullName } = await addPackage(job, { name: 'large', files: { 'out/data': noise(17 * 2 ** 20) } });
    t.strictSame((await job.json('repo', 'publish', place.target, 'large')).added, [fullName]);
    t.strictSame(faults, {});
    t.equal(between.log.filter(({ url }) => url.includes('partNumber=')).length, 4);
    t.strictSame(await releasesIn(place), ['large 1.0']);
  });

  await t.test('a publisher whose files a prune deletes uploads them again', async (t) => {
    const place = bucketPlace(s3, 'overtaken');
    await team.publish(place, { name: 'first' });
    const gate = await holdFirst(t, s3, isIndexWrite);
    const job = team.job(gate.env);
    const { fullName } = await addPackage(job, { name: 'second' });
    const publishing = job.ok('repo', 'publish', place.target, 'second');
    await gate.reached();
    await team.job().ok('repo', 'prune', place.target, '--now');
    t.equal(await place.read(`pkg/${fullName}.squashfs`), undefined);
    gate.release();
    await publishing;
    t.strictSame(await releasesIn(place), ['first 1.0', 'second 1.0']);
  });

  await t.test('a publisher waits while a prune deletes the files that it would reuse', async (t) => {
    const place = bucketPlace(s3, 'waiting');
    const job = team.job();
    await addPackage(job, { name: 'back' });
    await job.ok('repo', 'publish', place.target, 'back');
    await job.ok('repo', 'withdraw', place.target, 'back');
    const gate = await holdFirst(t, s3, ({ method, path }) => method === 'DELETE' && path.endsWith('.squashfs'));
    const pruning = team.job(gate.env).ok('repo', 'prune', place.target, '--now');
    await gate.reached();
    const publishing = job.start(['repo', 'publish', place.target, 'back']);
    await eventually(() => publishing.seen.stderr.includes('Waiting for a prune'), 'the wait', 120_000);
    gate.release();
    await pruning;
    t.equal((await publishing.finished).status, 0);
    t.strictSame(await releasesIn(place), ['back 1.0']);
  });

  await t.test('a prune that was killed long ago holds nobody up', async (t) => {
    const place = bucketPlace(s3, 'killed');
    const owner = Object.assign(new TestRoot(), { env: s3.env });
    await owner.key();
    await addPackage(owner, { name: 'tool' });
    await owner.ok('repo', 'publish', place.target, 'tool');
    const published = new Date(Date.now() - 2 * 3600_000).toISOString();
    const body = Buffer.from(JSON.stringify({ ...(await indexOf(place)), published, deleting: 'gone' }));
    const Body = signMessage(ownKey(owner), body, 'serial 1') + body;
    await s3.client.send(new PutObjectCommand({ Bucket: 'packages', Key: 'killed/index', Body }));
    t.equal((await owner.try(['repo', 'publish', place.target, '--renew'])).stderr, '');
    t.equal((await indexOf(place)).deleting, undefined);
  });

  await t.test('a server that is full, absent or careless, or that refuses, gives a clear error', async (t) => {
    const place = bucketPlace(s3, 'faults');
    await team.publish(place, { name: 'first' });
    const job = team.job();
    await addPackage(job, { name: 'tool' });
    const publish = (env, target = place.target) => job.try(['repo', 'publish', target, 'tool'], { env });
    const isMetaWrite = ({ method, path }) => method === 'PUT' && path.includes('/meta/');
    const full = await interpose(t, s3, (request) => (isMetaWrite(request) ? 507 : undefined));
    fails(t, await publish(full.env), /cannot publish to s3:\/\/packages\/faults: the server answered 507/);
    const careless = await interpose(t, s3, ({ method }) => (method === 'PUT' ? 200 : undefined));
    fails(t, await publish(careless.env), /the server ignores conditional writes/);
    t.notOk(careless.log.some(isIndexWrite));
    const stubborn = await interpose(t, s3, (request) => (isIndexWrite(request) ? 412 : undefined));
    fails(t, await publish(stubborn.env), /refuses to replace the index, although that has not changed/);
    fails(t, await publish({ AWS_ENDPOINT_URL: await deadAddress() }), /the connection was refused/);
    fails(t, await publish({ AWS_SECRET_ACCESS_KEY: 'wrong' }), /403 SignatureDoesNotMatch.*\n.*AWS credentials/);
    fails(t, await publish({ AWS_REGION: 'eu west' }), /region "eu west" is not a name/);
    fails(t, await publish({}, 's3://pakages/faults'), /there is no such bucket/);
    t.strictSame(await releasesIn(place), ['first 1.0']);
  });

  await t.test('credentials come from the usual files, and never from a metadata service', async (t) => {
    const asked = [];
    const service = await listen(
      t,
      createServer((request, response) => response.writeHead(404).end(String(asked.push(request.url)))),
    );
    const folder = scratch();
    const env = {
      AWS_ACCESS_KEY_ID: '',
      AWS_SECRET_ACCESS_KEY: '',
      AWS_CONFIG_FILE: join(folder, 'config'),
      AWS_SHARED_CREDENTIALS_FILE: join(folder, 'credentials'),
      AWS_DEFAULTS_MODE: 'auto',
      AWS_EC2_METADATA_SERVICE_ENDPOINT: service,
      AWS_CONTAINER_CREDENTIALS_FULL_URI: service,
    };
    const job = team.job(env);
    await addPackage(job, { name: 'tool' });
    const place = bucketPlace(s3, 'profiles');
    const publish = (AWS_PROFILE) => job.try(['repo', 'publish', place.target, 'tool'], { env: { AWS_PROFILE } });
    fails(t, await publish(''), /there are no credentials for the bucket/);
    const role = 'role_arn = arn:aws:iam::123456789012:role/publisher';
    writeFileSync(
      env.AWS_CONFIG_FILE,
      `[profile host]\n${role}\ncredential_source = EcsContainer\n[profile chained]\n${role}\nsource_profile = host\n`,
    );
    writeFileSync(
      env.AWS_SHARED_CREDENTIALS_FILE,
      `\uFEFF[ci]\r\naws_access_key_id = ${CREDENTIALS.accessKeyId}\r\naws_secret_access_key=${CREDENTIALS.secretAccessKey} \r\n`,
    );
    fails(t, await publish('chained'), /profile host takes its credentials from EcsContainer/);
    fails(t, await publish('absent'), /there is no AWS profile absent/);
    t.equal((await publish('ci')).stderr, '');
    t.strictSame(await releasesIn(place), ['tool 1.0']);
    t.strictSame(asked, []);
  });
});
