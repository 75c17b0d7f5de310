/** All that `export` serves besides the repository's files. */
import { readFileSync } from 'node:fs';
import { type Context, Hono } from 'hono';
import { explain, messageOf, RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { sha256 } from '../../base/hash';
import { ownFile } from '../../base/home';
import type { ExportedStore } from '../serve/exported';
import { createApi, describeApi, type WithCatalog } from './api';
import { Catalog } from './catalog';
import type { Metrics } from './metrics';
import { createPages, failurePage } from './pages';

export interface AppOptions {
  store: ExportedStore;
  metrics: Metrics;
  report: Report;
  needsToken: boolean;
}

const HEADERS = {
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'self'; frame-ancestors 'none'",
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
  'cache-control': 'no-cache',
};
const ASSETS = { 'page.css': 'text/css', 'page.js': 'text/javascript', 'icon.svg': 'image/svg+xml' };

function addAssets(app: Hono<WithCatalog>): void {
  for (const [name, type] of Object.entries(ASSETS)) {
    const text = readFileSync(ownFile('dist/web', name), 'utf8');
    const headers = { etag: `"${sha256(text)}"`, 'content-type': `${type}; charset=utf-8` };
    app.get(`/${name}`, (c) =>
      c.req.header('if-none-match') === headers.etag ? c.body(null, 304, headers) : c.body(text, 200, headers),
    );
  }
}

export function createApp({ store, metrics, report, needsToken }: AppOptions): Hono<WithCatalog> {
  const app = new Hono<WithCatalog>();
  let catalog: Catalog | undefined;
  app.use((c, next) => {
    for (const [name, value] of Object.entries(HEADERS)) c.header(name, value);
    return next();
  });
  addAssets(app);
  app.get('/openapi.json', (c) => c.json(describeApi()));
  app.get('/metrics', async (c) =>
    c.body(await metrics.registry.metrics(), 200, { 'content-type': metrics.registry.contentType }),
  );
  app.use(async (c, next) => {
    const snapshot = await store.snapshot();
    if (catalog?.snapshot !== snapshot) catalog = new Catalog(store, snapshot, catalog);
    c.set('catalog', catalog);
    await next();
  });
  app.route('/api/v1', createApi());
  app.route('/', createPages(needsToken));

  const fail = (error: unknown, c: Context): Response | Promise<Response> => {
    const cause = explain(error);
    const status = cause?.code === 'usage' ? 400 : cause?.code === 'not-found' ? 404 : 500;
    // The cause may name the server's files, so it goes to the log alone.
    if (status === 500) report({ type: 'warning', message: `cannot answer ${c.req.path}: ${messageOf(error)}` });
    const { code, message, hint } = status < 500 && cause ? cause : new RopkgError('system', 'internal error');
    return c.req.path.startsWith('/api/')
      ? c.json({ error: { code, message, hint } }, status)
      : c.html(failurePage(c, message, hint), status);
  };
  app.onError(fail);
  app.notFound((c) => fail(new RopkgError('not-found', 'there is nothing at this address'), c));
  return app;
}
