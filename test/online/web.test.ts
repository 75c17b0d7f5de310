import t from 'tap';
import { plain } from '../../base/text/text';
import { launchBrowser } from '../support/browser';
import { TestRoot } from '../support/cli';
import { fetchRaw, HOSTILE, sampleServer } from '../support/exported';
import { addPackage } from '../support/packages';
import '../support/trixie';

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
  const copy = async (page) => {
    await page.getByRole('button', { name: /^Copy/ }).press('Enter');
    await page.getByRole('status').getByText('Copied').waitFor({ state: 'attached' });
    return page.evaluate('navigator.clipboard.readText()');
  };
  const texts = (page, selector) => page.locator(selector).allInnerTexts();

  await t.test('with the keyboard alone, from the set-up line to an install', async (t) => {
    const page = await open('/');
    const client = new TestRoot();
    await client.ok(...(await copy(page)).split(' ').slice(1));
    await page.keyboard.type('/json');
    await page.getByRole('heading', { name: /3 results for .?json.?$/ }).waitFor();
    t.same(await texts(page, '.results a'), ['json', 'json++', 'libjson']);
    for (const key of ['ArrowDown', 'ArrowDown', 'Enter']) await page.keyboard.press(key);
    await page.waitForURL('**/packages/json%2B%2B');
    t.match(await client.ok(...(await copy(page)).split(' ').slice(1)), /\+ json\+\+ 1:1\.10/);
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
    await page.waitForURL('**/changes?from=0&to=2');
    t.equal(await page.locator('tbody tr').count(), 6);
    await page.getByRole('link', { name: 'Outdated' }).click();
    await page.waitForURL('**/outdated');
    t.same(await texts(page, 'td:last-child'), ['outdated', 'current']);
    await page.goto(`${server.at}/packages/many`);
    await page.getByRole('link', { name: 'Next' }).click();
    await page.waitForURL('**/many?files=200#files');
    t.same(await texts(page, '.files li'), ['/usr/share/1200']);
  });

  await t.test('nothing is wider than a phone', async (t) => {
    for (const path of ['/', '/packages/json++', '/packages/odd', '/changes?from=0', '/outdated']) {
      const page = await open(path, { viewport: { width: 320, height: 640 } });
      t.equal(await page.evaluate('document.documentElement.scrollWidth'), 320, path);
    }
  });

  t.same([[...origins], problems], [[server.at], []], 'nothing comes from elsewhere, and nothing fails');
});
