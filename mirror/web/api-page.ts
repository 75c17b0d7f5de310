/** The API's routes for people to read. It is made from the OpenAPI description, so the two cannot disagree. */
import { html } from 'hono/html';
import { describeApi } from './api';
import type { Catalog } from './catalog';
import { command, type Markup, table } from './parts';

interface Parameter {
  name: string;
  required?: boolean;
  description?: string;
}

interface Operation {
  parameters?: Parameter[];
  responses: { 200: { description: string } };
}

/** The description always has these keys, though its type leaves them open. */
function operations(): [string, Operation][] {
  const { paths } = describeApi() as { paths: Record<string, { get: Operation }> };
  return Object.entries(paths).map(([path, { get }]) => [path, get]);
}

/** An address that this very server answers. */
function exampleOf(path: string, parameters: Parameter[], catalog: Catalog): string {
  const example = catalog.example();
  const name = example?.name ?? catalog.search('', { offset: 0, limit: 1 }).items[0]?.name ?? 'NAME';
  const values: Record<string, string> = { q: name, path: example?.command ?? 'COMMAND' };
  const query = new URLSearchParams();
  for (const parameter of parameters) {
    const value = values[parameter.name];
    if (value) query.set(parameter.name, value);
  }
  return `${path.replace('{name}', encodeURIComponent(name))}${query.size > 0 ? `?${query}` : ''}`;
}

export function apiPage(catalog: Catalog, address: Markup, needsToken: boolean): Markup {
  const token = needsToken ? ' --oauth2-bearer "$TOKEN"' : '';
  const sections = operations().map(([path, { parameters = [], responses }]) => {
    const example = exampleOf(path, parameters, catalog);
    const rows = parameters.map(({ name, required, description = '' }) => [
      html`<code>${name}</code>${required && ' (required)'}`,
      description,
    ]);
    return html`<h2 class="route"><a href=".${example}">GET ${path}</a></h2>
<p class="lead">${responses[200].description}.</p>
${command(`the example of ${path}`, html`curl${token} '${address}${example}'`)}
${table(['Parameter', 'Meaning'], rows)}`;
  });
  return html`<h1>API</h1>
<p class="lead">Every answer is JSON. A failure has the status 400 or 404, and <code>error</code> with a <code>code</code> and a
<code>message</code>. <a href="openapi.json">openapi.json</a> describes each answer's keys.</p>
${sections}`;
}
