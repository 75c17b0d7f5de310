/** The web pages. They are whole without a script; browser/page.ts adds live search, arrow keys and copying. */
import { z } from '@hono/zod-openapi';
import { type Context, Hono } from 'hono';
import { html } from 'hono/html';
import { plain, plural, showSize } from '../../base/text/text';
import { showName, showRelease } from '../../store/names';
import { invalidRequest, type WithCatalog } from './api';
import { apiPage } from './api-page';
import type { Catalog } from './catalog';
import { firstSteps } from './first-steps';
import { packagePage } from './package-page';
import {
  layout,
  type Markup,
  ownAddress,
  packageAddress,
  packageLink,
  pageOrLast,
  pager,
  releaseLink,
  table,
  time,
} from './parts';
import { changesQuery, type Named, type Paging, packageParameters, paging, searchQuery } from './schemas';

const offsetsQuery = z.object({ files: paging.shape.offset, dependents: paging.shape.offset });

function read<Value>(schema: z.ZodType<Value>, given: Record<string, string>): Value {
  const result = schema.safeParse(given);
  if (!result.success) throw invalidRequest(result.error);
  return result.data;
}

async function results(url: URL, catalog: Catalog, { q, ...wanted }: Paging & { q: string }): Promise<Markup> {
  const text = q.trim();
  const found = await pageOrLast(wanted, (at) => catalog.search(text, at));
  const mayBeFile = (found.total === 0 || text.startsWith('/')) && /[^./]$/.test(text);
  const providers = mayBeFile ? await pageOrLast(wanted, (at) => catalog.provides(text, at)) : undefined;
  const page = providers?.total ? providers : found;
  const list = providers?.total
    ? table(
        ['Package', 'Version', 'File'],
        providers.items.map((each) => [packageLink(each), showRelease(each), each.path]),
      )
    : table(
        ['Package', 'Version', 'Size', 'Summary'],
        found.items.map((each) => [
          html`<a href="${packageAddress(each.fullName === text && text ? text : showName(each))}">${showName(each)}</a>`,
          showRelease(each),
          each.converted === false ? html`<span class="dim">on demand</span>` : showSize(each.size),
          each.summary,
        ]),
      );
  const heading =
    text && html`<h1>${page.total === 0 ? 'Nothing' : plural(page.total, 'result')} for <q>${plain(text)}</q></h1>`;
  return html`${heading}<div class="results">${list}</div>${pager(url, page, wanted.limit)}`;
}

async function changes(url: URL, catalog: Catalog, wanted: z.infer<typeof changesQuery>): Promise<Markup> {
  const page = await pageOrLast(wanted, (at) => catalog.changes({ ...wanted, ...at }));
  const serials = catalog.overview().serials.toReversed();
  const choice = (name: 'from' | 'to', label: string): Markup => html`<label>${label} <select name="${name}">
${serials.map(({ serial, published }) => html`<option value="${serial}" ${serial === page[name] && 'selected'}>${serial} (${published.slice(0, 10)})</option>`)}
<option value="0" ${page[name] === 0 && 'selected'}>0 (empty)</option></select></label>`;
  const listed = (releases: Named[]): Markup =>
    html`${releases.map((each) => html`<div>${catalog.has(each.fullName) ? releaseLink(each) : showRelease(each)}</div>`)}`;
  const rows = page.items.map((each) => [
    showName(each),
    html`<span class="${each.kind}">${each.kind}</span>`,
    listed(each.from),
    listed(each.to),
  ]);
  return html`<h1>Changes</h1>
<form class="choices" action="changes">${choice('from', 'From serial')} ${choice('to', 'to')} <button>Compare</button></form>
${table(['Package', 'Change', 'Went', 'Came'], rows) || html`<p class="dim">The two have the same packages.</p>`}
${pager(url, page, wanted.limit)}`;
}

async function outdated(url: URL, catalog: Catalog, wanted: Paging): Promise<Markup> {
  const page = await pageOrLast(wanted, (at) => catalog.recipes(at));
  const rows = page.items.map(({ name, version, upstream, debian, outdated: isOld, problem }) => [
    catalog.has(name) ? html`<a href="${packageAddress(name)}">${name}</a>` : name,
    version,
    upstream ?? '',
    debian ?? '',
    isOld ? html`<span class="changed">outdated</span>` : (problem ?? (upstream || debian ? 'current' : 'unknown')),
  ]);
  const how = html`<code>ropkg outdated</code> in this server's root`;
  return html`<h1>Outdated recipes</h1>
<p class="lead">${page.checked ? html`As found by ${how} at ${time(page.checked)}.` : html`Run ${how} to fill this page.`}</p>
${table(['Recipe', 'Version', 'Upstream', 'Debian', 'State'], rows)}
${pager(url, page, wanted.limit)}`;
}

export function failurePage(c: Context, message: string, hint: string | undefined): Markup {
  const main = html`<h1>${plain(message.replace(/^th/, 'Th'))}</h1><p class="lead">${plain(hint ?? '')}</p>`;
  return layout(new URL(c.req.url), 'Error', main);
}

export function createPages(needsToken: boolean): Hono<WithCatalog> {
  const pages = new Hono<WithCatalog>();
  pages.get('/', async (c) => {
    const url = new URL(c.req.url);
    const { catalog } = c.var;
    const wanted = read(searchQuery, c.req.query());
    const main = html`${wanted.q.trim() ? '' : firstSteps(url, catalog, needsToken)}${await results(url, catalog, wanted)}`;
    return c.html(layout(url, wanted.q.trim() || 'Packages', main, wanted.q));
  });
  pages.get('/packages/:name', async (c) => {
    const url = new URL(c.req.url);
    const { catalog } = c.var;
    const detail = catalog.detail(read(packageParameters, c.req.param()).name);
    const main = await packagePage(url, catalog, detail, read(offsetsQuery, c.req.query()));
    return c.html(layout(url, `${detail.name} ${detail.version}`, main));
  });
  pages.get('/changes', async (c) => {
    const url = new URL(c.req.url);
    return c.html(layout(url, 'Changes', await changes(url, c.var.catalog, read(changesQuery, c.req.query()))));
  });
  pages.get('/outdated', async (c) => {
    const url = new URL(c.req.url);
    return c.html(layout(url, 'Outdated recipes', await outdated(url, c.var.catalog, read(paging, c.req.query()))));
  });
  pages.get('/api', (c) => {
    const url = new URL(c.req.url);
    return c.html(layout(url, 'API', apiPage(c.var.catalog, ownAddress(url), needsToken)));
  });
  // These lead on by relative addresses, since a reverse proxy may have put a prefix in front.
  pages.get('/packages', (c) => c.redirect(`./${new URL(c.req.url).search}`));
  for (const path of ['/packages/', '/packages/:name/', '/changes/', '/outdated/', '/api/'])
    pages.get(path, (c) => {
      const { pathname, search } = new URL(c.req.url);
      return c.redirect(`../${pathname.split('/').at(-2)}${search}`);
    });
  return pages;
}
