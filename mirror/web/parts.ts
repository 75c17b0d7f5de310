/** The pieces that pages are made of. `html` escapes every value that is not itself markup. */
import { html } from 'hono/html';
import { plain } from '../../base/text/text';
import { showName, showRelease } from '../../store/names';
import type { Named, Page, Paging } from './schemas';

export type Markup = ReturnType<typeof html>;

const SECTIONS = { '': 'Packages', changes: 'Changes', outdated: 'Outdated', api: 'API' };

/** Links are relative to <base>, so the site also works below a path of a reverse proxy. */
export function layout(url: URL, title: string, main: Markup, search = ''): Markup {
  const base = '../'.repeat(url.pathname.split('/').length - 2) || './';
  const links = Object.entries(SECTIONS).map(
    ([path, label]) =>
      html`<a href="./${path}" aria-current="${url.pathname === `/${path}` ? 'page' : 'false'}">${label}</a>`,
  );
  return html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${plain(title)} - ropkg</title>
<base href="${base}">
<link rel="icon" href="icon.svg">
<link rel="stylesheet" href="page.css">
<script type="module" src="page.js"></script>
</head>
<body>
<header>
<a class="brand" href="./">ropkg</a>
<form action="./" role="search">
<input type="search" name="q" value="${search}" maxlength="200" aria-label="Search" aria-keyshortcuts="/"
  placeholder="Name, command, summary or /path" autocomplete="off" autocapitalize="off" spellcheck="false">
</form>
<nav aria-label="Sections">${links}</nav>
</header>
<main>${main}</main>
</body>
</html>`;
}

export function packageAddress(name: string): string {
  return `packages/${encodeURIComponent(name)}`;
}

export function packageLink(named: Named): Markup {
  return html`<a href="${packageAddress(named.fullName)}">${showName(named)}</a>`;
}

export function releaseLink(named: Named): Markup {
  return html`<a href="${packageAddress(named.fullName)}">${showRelease(named)}</a>`;
}

export function command(label: string, text: Markup | string): Markup {
  return html`<div class="command"><code>${text}</code><button type="button" aria-label="Copy ${label}" hidden>Copy</button></div>`;
}

/** The server's own address. Behind a reverse proxy, the page's script corrects it. */
export function ownAddress({ origin }: URL): Markup {
  // The Host header ends up in a command line.
  const isPlain = /^https?:\/\/([\w.-]+|\[[\da-f:.]+\])(:\d+)?$/.test(origin);
  return html`<span class="address">${isPlain ? origin : 'URL'}</span>`;
}

/** Whether a command's name means itself to a shell. A package may have any file in its `bin`. */
export function isPlainCommand(name: string): boolean {
  return /^\w[\w.+-]*$/.test(name);
}

export function runLine(name: string): string {
  return `ropkg run ${name} --help`;
}

/** The page at an offset, or the last one if the list has become shorter than that. */
export async function pageOrLast<Result extends Page<unknown>>(
  { offset, limit }: Paging,
  read: (paging: Paging) => Result | Promise<Result>,
): Promise<Result> {
  const page = await read({ offset, limit });
  if (offset === 0 || offset < page.total) return page;
  return read({ offset: Math.max(0, Math.floor((page.total - 1) / limit) * limit), limit });
}

export function table(head: string[], rows: (Markup | string | number)[][]): Markup | '' {
  const cells = (row: (typeof rows)[number]): Markup[] =>
    row.map(
      (cell, column) => html`<td data-column="${head[column]}">${typeof cell === 'string' ? plain(cell) : cell}</td>`,
    );
  if (rows.length === 0) return '';
  return html`<table>
<thead><tr>${head.map((label) => html`<th scope="col" data-column="${label}">${label}</th>`)}</tr></thead>
<tbody>${rows.map((row) => html`<tr>${cells(row)}</tr>\n`)}</tbody>
</table>`;
}

/** Links to the pages before and after. `parameter` is the name of this list's offset in the address. */
export function pager(url: URL, page: Page<unknown>, limit: number, parameter = 'offset'): Markup | '' {
  const link = (offset: number, label: string): Markup => {
    const query = new URLSearchParams(url.search);
    query.set(parameter, String(offset));
    return html`<a href=".${url.pathname}?${query}${parameter === 'offset' ? '' : `#${parameter}`}">${label}</a>`;
  };
  const { offset, next, total, items } = page;
  if (offset === 0 && next === null) return '';
  return html`<nav class="pager" aria-label="More">
${offset > 0 && link(Math.max(0, offset - limit), 'Previous')}
<span>${offset + 1} to ${offset + items.length} of ${total}</span>
${next !== null && link(next, 'Next')}
</nav>`;
}

export function time(iso: string): Markup {
  return html`<time datetime="${iso}">${iso.slice(0, 16).replace('T', ' ')} UTC</time>`;
}
