/** /api/v1. docs/openapi.json is the committed copy of what it describes. */
import { createRoute, OpenAPIHono, type z } from '@hono/zod-openapi';
import { RopkgError } from '../../base/errors';
import type { Catalog } from './catalog';
import * as schemas from './schemas';

export interface WithCatalog {
  Variables: { catalog: Catalog };
}

type Reply<Schema> = { description: string; content: { 'application/json': { schema: Schema } } };
type Replies<Schema> = { 200: Reply<Schema> } & Record<400 | 404, Reply<typeof schemas.failure>>;

function replies<Schema extends z.ZodType>(description: string, schema: Schema): Replies<Schema> {
  const content = { 'application/json': { schema: schemas.failure } };
  return {
    200: { description, content: { 'application/json': { schema } } },
    400: { description: 'A parameter is not valid', content },
    404: { description: 'There is no such package or serial', content },
  };
}

export function invalidRequest({ issues: [issue] }: z.ZodError): RopkgError {
  return new RopkgError('usage', `${issue?.path.join('.')} ${issue?.message}`);
}

export function createApi(): OpenAPIHono<WithCatalog> {
  const api = new OpenAPIHono<WithCatalog>({
    defaultHook: (result): void => {
      if (!result.success) throw invalidRequest(result.error);
    },
  });
  const ofPackage = { params: schemas.packageParameters, query: schemas.paging };
  api.openapi(
    createRoute({
      method: 'get',
      path: '/repository',
      operationId: 'getRepository',
      responses: { 200: replies('The key, the serial and the size', schemas.repository)[200] },
    }),
    (c) => c.json(c.var.catalog.overview(), 200),
  );
  api.openapi(
    createRoute({
      method: 'get',
      path: '/search',
      operationId: 'search',
      request: { query: schemas.searchQuery },
      responses: replies('The preferred release of each match, the best match first', schemas.releases),
    }),
    (c) => c.json(c.var.catalog.search(c.req.valid('query').q, c.req.valid('query')), 200),
  );
  api.openapi(
    createRoute({
      method: 'get',
      path: '/packages/{name}',
      operationId: 'getPackage',
      request: { params: schemas.packageParameters },
      responses: replies('The release that an install would take, its closure, and the others', schemas.detail),
    }),
    (c) => c.json(c.var.catalog.detail(c.req.valid('param').name), 200),
  );
  api.openapi(
    createRoute({
      method: 'get',
      path: '/packages/{name}/files',
      operationId: 'listFiles',
      request: ofPackage,
      responses: replies('Its files and links, by the paths that an ordinary system has', schemas.files),
    }),
    (c) => c.json(c.var.catalog.files(c.req.valid('param').name, c.req.valid('query')), 200),
  );
  api.openapi(
    createRoute({
      method: 'get',
      path: '/packages/{name}/dependents',
      operationId: 'listDependents',
      request: ofPackage,
      responses: replies('The packages that need this release directly', schemas.releases),
    }),
    async (c) => c.json(await c.var.catalog.dependents(c.req.valid('param').name, c.req.valid('query')), 200),
  );
  api.openapi(
    createRoute({
      method: 'get',
      path: '/provides',
      operationId: 'provides',
      request: { query: schemas.providesQuery },
      responses: replies('The releases that have the file or command', schemas.providers),
    }),
    (c) => c.json(c.var.catalog.provides(c.req.valid('query').path, c.req.valid('query')), 200),
  );
  api.openapi(
    createRoute({
      method: 'get',
      path: '/changes',
      operationId: 'listChanges',
      request: { query: schemas.changesQuery },
      responses: replies('What differs between two serials, by name', schemas.changes),
    }),
    (c) => c.json(c.var.catalog.changes(c.req.valid('query')), 200),
  );
  api.openapi(
    createRoute({
      method: 'get',
      path: '/outdated',
      operationId: 'listRecipes',
      request: { query: schemas.paging },
      responses: replies('What `ropkg outdated` last found, the outdated recipes first', schemas.outdated),
    }),
    (c) => c.json(c.var.catalog.recipes(c.req.valid('query')), 200),
  );
  return api;
}

export function describeApi(): object {
  const top = new OpenAPIHono().route('/api/v1', createApi());
  top.openAPIRegistry.registerComponent('securitySchemes', 'token', { type: 'http', scheme: 'bearer' });
  return top.getOpenAPI31Document({
    openapi: '3.1.0',
    info: { title: 'ropkg', version: '1', description: 'The packages of a repository that `ropkg export` serves.' },
    servers: [{ url: '.' }],
    security: [{}, { token: [] }],
  });
}
