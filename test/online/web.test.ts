import { EventEmitter, once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { createServer } from 'node:https';
import { join } from 'node:path';
import t from 'tap';
import { plain } from '../../base/text/text';
import { HOST_ARCH } from '../../store/names';
import { launchBrowser } from '../support/browser';
import { execute, scratch, TestRoot } from '../support/cli';
import { rootWith } from '../support/debs';
import { fetchRaw, HOSTILE, sampleServer } from '../support/exported';
import { addPackage } from '../support/packages';
import { listen, makeCertificate } from '../support/server';
import '../support/trixie';

const texts = (page, selector) => page.locator(selector).allInnerTexts();

/** The arguments of the command line that a button copies. */
async function copy(page, what) {
  const button = page.getByRole('button', { name: `Copy the ${what} command` });
  await button.press('Enter');
  await button.getByText('Copied').waitFor();
  return (await page.evaluate('navigator.clipboard.readText()')).split(' ').slice(1);
}

t.test('the web page, in Chromium', async (t) => {
  const { root, server } = await sampleServer(t);
  const browser = await launchBrowser();
  t.teardown(() => browser.close());
  const origins = new Set();
  const problems = [];
  const open = async (path, options = {}) => {
    const page = await browser.newPage({ permissions: ['clipboard-read', 'clipboard-write'], ...options });
    page.on('request', (request) => origins.add(new URL(request.url()).origin));
    page.on('pageerror', (error) => problems.push(error.message));
    page.on('console', (message) => message.type() === 'error' && problems.push(message.text()));
    await page.goto(server.at + path);
    return page;
  };

  await t.test('with the keyboard alone, from the set-up line to an install', async (t) => {
    const page = await open('/');
    const client = new TestRoot();
    await client.ok(...(await copy(page, 'set-up')));
    await page.keyboard.type('/json');
    await page.getByRole('heading', { name: /3 results for .?json.?$/ }).waitFor();
    t.same(await texts(page, '.results a'), ['json', 'json++', 'libjson']);
    for (const key of ['ArrowDown', 'ArrowDown', 'Enter']) await page.keyboard.press(key);
    await page.waitForURL('**/packages/json%2B%2B');
    t.match(await client.ok(...(await copy(page, 'install'))), /\+ json\+\+ 1:1\.10/);
    t.same((await page.locator('.graph text').allTextContents()).sort(), ['json++', 'libbase', 'libjson']);
    t.same([await page.locator('.graph .edge').count(), await page.locator('.graph .other').count()], [3, 1]);
    t.same(await texts(page, '#versions + table td:first-child'), ['1:1.10', '1.9']);
    t.same(await texts(page, '.files li'), ['/usr/bin/jt']);
    await page.locator('.graph text', { hasText: 'libjson' }).click();
    await page.waitForURL('**/packages/libjson-*');
    t.same(await texts(page, '#dependents + table a'), ['json++', 'json++']);
    await page.getByRole('searchbox').fill('/usr/lib/libbase.so.1');
    await page.locator('.results').getByRole('link', { name: 'libbase' }).click();
    await page.waitForURL('**/packages/libbase-*');
  });

  await t.test('a command or a full name finds its package first', async (t) => {
    const files = { 'bin/js': 'x' };
    const { fullName } = await addPackage(root, { name: 'engine', files });
    const page = await open('/?q=js');
    t.same(await texts(page, '.results a'), ['engine', 'json', 'json++', 'libjson']);
    await page.goto(`${server.at}/?q=jt`);
    t.same(await texts(page, '.results a'), ['json++']);
    await page.goto(`${server.at}/?q=${fullName}`);
    await page.locator('.results a').click();
    await page.waitForURL(`**/packages/${fullName}`);
  });

  await t.test('keys that are pressed while a search is under way act on its results', async (t) => {
    const page = await open('/');
    const keyboard = new EventEmitter();
    const typed = once(keyboard, 'done');
    await page.route(/\?q=/, (route) => typed.then(() => route.continue()));
    await page.keyboard.type('/lib');
    for (const key of ['ArrowDown', 'ArrowDown', 'Enter']) await page.keyboard.press(key);
    keyboard.emit('done');
    await page.waitForURL('**/packages/*');
    t.match(page.url(), /\/libjson$/);
  });

  await t.test('a search that fails says so, in place of the old results', async (t) => {
    const page = await browser.newPage();
    await page.goto(server.at);
    await page.route(/\?q=away/, (route) => route.abort());
    await page.route(/\?q=proxy/, (route) => route.fulfill({ status: 502, body: '<main>Bad gateway</main>' }));
    for (const [word, message] of [
      ['away', 'cannot be reached'],
      ['proxy', 'answers with status 502'],
    ]) {
      await page.getByRole('searchbox').fill(word);
      await page.getByText(message).waitFor();
      t.same(await texts(page, 'h1, .results a'), ['The search has failed'], word);
    }
  });

  await t.test("the API's page has each route, with an example that works", async (t) => {
    const page = await open('/');
    await page.getByRole('link', { name: 'API' }).click();
    await page.waitForURL('**/api');
    const { paths } = JSON.parse(String((await fetchRaw(server.at, '/openapi.json')).body));
    t.same(
      await texts(page, 'h2'),
      Object.keys(paths).map((path) => `GET ${path}`),
    );
    for (const line of await texts(page, '.command code')) {
      const { stdout } = await execute(['sh', '-c', `${line} --noproxy '*' --fail --silent`]);
      t.type(JSON.parse(stdout).serial ?? JSON.parse(stdout).added, 'number', line);
    }
  });

  await t.test('a note says whether it matters', async (t) => {
    await addPackage(root, { name: 'noted', notes: ['not done: perl -e', 'its closure lacks libz.so.1'] });
    const page = await open('/packages/noted');
    const [harmless, serious] = (await texts(page, 'dd')).slice(-2);
    t.match(harmless, /matters only if a program misses a setting/);
    t.notMatch(harmless, 'perl', 'the step itself is folded away');
    t.match(serious, /will not start until you add a package.*libz\.so\.1/s);
  });

  await t.test('an offset past the end gives the last page, and near addresses lead on', async (t) => {
    const page = await open('/packages/libjson?dependents=500&files=500');
    t.same(await texts(page, '#dependents + table a, .files li'), ['json++', 'json++', '/usr/include/json/json.h']);
    await page.goto(`${server.at}/?q=json&limit=2&offset=40`);
    t.same(await texts(page, '.results a, .pager span'), ['libjson', '3 to 3 of 3']);
    for (const [from, to] of [
      ['/packages', '/'],
      ['/packages/', '/'],
      ['/packages/json%2B%2B/', '/packages/json%2B%2B'],
    ]) {
      await page.goto(server.at + from);
      t.equal(page.url(), server.at + to);
    }
  });

  await t.test('markup and escapes stay text', async (t) => {
    const page = await open('/packages/odd');
    t.same(await texts(page, '.lead, .files li'), [plain(HOSTILE), `/usr/share/${plain(HOSTILE)}`]);
    for (const path of ['/packages/odd', '/', `/?q=${encodeURIComponent(`"> ${HOSTILE}`)}`]) {
      await page.goto(server.at + path);
      t.same([await page.locator('img').count(), await page.evaluate('window.owned')], [0, undefined], path);
    }
    t.notMatch(String((await fetchRaw(server.at, '/', { host: 'a;reboot' })).body), 'reboot');
  });

  await t.test('changes, recipes and paging, with no script', async (t) => {
    const files = Object.fromEntries(Array.from({ length: 201 }, (_, i) => [`out/share/${1000 + i}`, '']));
    await addPackage(root, { name: 'many', files });
    const page = await open('/changes', { javaScriptEnabled: false });
    t.same(await texts(page, 'td'), ['many', 'added', '', '1.0']);
    await page.getByLabel('From serial').selectOption('0');
    await page.getByRole('button', { name: 'Compare' }).click();
    await page.waitForURL('**/changes?from=0&to=*');
    t.equal(await page.locator('tbody tr').count(), 8);
    await page.getByRole('link', { name: 'Outdated' }).click();
    await page.waitForURL('**/outdated');
    t.same(await texts(page, 'td:last-child'), ['outdated', 'current']);
    await page.goto(`${server.at}/packages/many`);
    await page.getByRole('link', { name: 'Next' }).click();
    await page.waitForURL('**/many?files=200#files');
    t.same(await texts(page, '.files li'), ['/usr/share/1200']);
  });

  await t.test('nothing is wider than a phone', async (t) => {
    for (const path of ['/', '/packages/json++', '/packages/odd', '/changes?from=0', '/outdated', '/api']) {
      const page = await open(path, { viewport: { width: 320, height: 640 } });
      t.equal(await page.evaluate('document.documentElement.scrollWidth'), 320, path);
    }
  });

  t.same([[...origins], problems], [[server.at], []], 'nothing comes from elsewhere, and nothing fails');
});

t.test('behind a proxy with TLS and a prefix, with a token, from the first page to a running command', async (t) => {
  const token = join(scratch(), 'token');
  writeFileSync(token, 'secret\n');
  const root = await rootWith('hello');
  for (const [version, arch] of [
    ['1', 'riscv64'],
    ['2', 'riscv64'],
    ['1', HOST_ARCH],
    ['3', HOST_ARCH],
  ])
    await addPackage(root, { name: 'both', version, arch, files: { 'out/share/both': version } });
  const server = await root.serve(t, ['export', '--listen', '127.0.0.1:0', '--token-file', token]);
  const { certificate, key } = makeCertificate();
  const proxy = createServer({ cert: readFileSync(certificate), key: readFileSync(key) }, (from, to) => {
    if (!from.url.startsWith('/team/ropkg/')) return to.writeHead(404).end();
    const path = from.url.slice('/team/ropkg'.length);
    request(server.at + path, { headers: from.headers }, (reply) =>
      reply.pipe(to.writeHead(reply.statusCode, reply.rawHeaders)),
    ).end();
  });
  const home = `${await listen(t, proxy, 'https')}/team/ropkg`;
  const browser = await launchBrowser();
  t.teardown(() => browser.close());
  const stranger = await browser.newPage({
    ignoreHTTPSErrors: true,
    httpCredentials: { username: '', password: 'no' },
  });
  t.equal((await stranger.goto(`${home}/`)).status(), 401);

  const page = await browser.newPage({
    ignoreHTTPSErrors: true,
    httpCredentials: { username: 'any', password: 'secret' },
    permissions: ['clipboard-read', 'clipboard-write'],
  });
  const failures = [];
  page.on('response', (reply) => reply.status() > 401 && failures.push(reply.url()));
  await page.goto(`${home}/packages`);
  const client = new TestRoot();
  client.env = { ...client.env, SSL_CERT_FILE: certificate };
  const setUp = await copy(page, 'set-up');
  t.equal(setUp[3], home);
  await client.ok(...setUp.map((word) => (word === 'FILE' ? token : word)));
  await client.ok(...(await copy(page, 'install')));
  t.match(await client.ok(...(await copy(page, 'run'))), /^Usage: .*hello/);

  await page.getByRole('searchbox').fill('both');
  await page.getByRole('heading', { name: /2 results/ }).waitFor();
  await page.getByRole('link', { name: 'both:riscv64' }).click();
  await page.waitForURL(`${home}/packages/both%3Ariscv64`);
  t.same(await texts(page, '#versions + table td:nth-child(-n+2)'), [
    '3',
    HOST_ARCH,
    '1',
    HOST_ARCH,
    '2',
    'riscv64',
    '1',
    'riscv64',
  ]);
  t.same(await copy(page, 'install'), ['install', 'both:riscv64']);
  await page.locator('#versions + table').getByRole('link', { name: '1', exact: true }).nth(1).click();
  await page.waitForURL(`${home}/packages/both-${HOST_ARCH}-1-*`);
  t.match(await client.ok(...(await copy(page, 'install'))), /\+ both 1\n/);
  await page.goto(`${home}/packages/both/`);
  t.equal(page.url(), `${home}/packages/both`);
  t.same(failures, []);
});
