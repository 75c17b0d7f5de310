import { html } from 'hono/html';
import { plain, plural, showSize } from '../../base/text/text';
import { HOST_ARCH, showName, showRelease } from '../../store/names';
import type { Catalog } from './catalog';
import { drawClosure } from './graph';
import { explainNotes } from './notes';
import {
  command,
  isPlainCommand,
  type Markup,
  packageAddress,
  packageLink,
  pageOrLast,
  pager,
  releaseLink,
  runLine,
  table,
} from './parts';
import type { Detail } from './schemas';

const LIMITS = { files: 200, dependents: 50 };

function title(catalog: Catalog, detail: Detail): Markup {
  return html`<h1>${showName(detail)} <span class="dim">${showRelease(detail)}</span></h1>
<p class="lead">${plain(detail.summary)}</p>
${command('the install command', catalog.installLine(detail.install))}`;
}

/** Until its conversion, only Debian's index knows of it. */
function offeredPage(catalog: Catalog, detail: Detail): Markup {
  const links = catalog.offeredDepends(detail.name).map((relation) => {
    const [name = ''] = relation.split(/[ :(]/);
    return html`<div>${catalog.has(name) ? html`<a href="${packageAddress(name)}">${relation}</a>` : relation}</div>`;
  });
  return html`${title(catalog, detail)}
<p>Nobody has asked for this version yet. The first who does waits while it is converted. Its files and closure then show here.</p>
<dl>
<dt>Size</dt><dd>${showSize(detail.size)} as a .deb file</dd>
${links.length > 0 && html`<dt>Depends on</dt><dd>${links}</dd>`}
</dl>`;
}

function heading(catalog: Catalog, detail: Detail): Markup {
  const { size, closure, closureSize, commands, notes } = detail;
  const runnable = detail.arch === HOST_ARCH ? commands.filter(isPlainCommand) : [];
  const main = runnable.includes(detail.name) ? detail.name : runnable[0];
  return html`${title(catalog, detail)}
${main && command('the run command', runLine(main))}
<dl>
<dt>Size</dt><dd>${showSize(size)}${closure.length > 1 ? `; ${showSize(closureSize)} with its closure` : ''}</dd>
${commands.length > 0 && html`<dt>Commands</dt><dd class="path">${plain(commands.join(' '))}</dd>`}
<dt>Origin</dt><dd>${plain(detail.origin)}</dd>
<dt>Path</dt><dd class="path">/ro/${detail.fullName}</dd>
<dt>SHA-256</dt><dd class="path">${detail.sha256}</dd>
${explainNotes(notes)}
</dl>`;
}

export async function packagePage(
  url: URL,
  catalog: Catalog,
  detail: Detail,
  offsets: Record<keyof typeof LIMITS, number>,
): Promise<Markup> {
  const { fullName, closure, versions } = detail;
  if (detail.converted === false) return offeredPage(catalog, detail);
  const files = await pageOrLast({ offset: offsets.files, limit: LIMITS.files }, (at) => catalog.files(fullName, at));
  const dependents = await pageOrLast({ offset: offsets.dependents, limit: LIMITS.dependents }, (at) =>
    catalog.dependents(fullName, at),
  );
  const versionRows = versions.map((each) => [
    each.fullName === fullName ? html`<strong>${showRelease(each)}</strong>` : releaseLink(each),
    each.arch,
    html`<span class="path">${each.fullName}</span>`,
    showSize(each.size),
    html`<a href="changes?to=${each.added}">${each.added}</a>`,
  ]);
  const rowOf = (each: Detail['versions'][number]): (Markup | string)[] => [
    packageLink(each),
    showRelease(each),
    showSize(each.size),
    each.summary,
  ];
  const head = ['Package', 'Version', 'Size', 'Summary'];
  return html`${heading(catalog, detail)}
<h2 id="closure">Closure</h2>
${drawClosure(detail)}
<details><summary>${plural(closure.length, 'package')} as a list</summary>${table(head, closure.map(rowOf))}</details>
<h2 id="versions">Versions</h2>
${table(['Version', 'Architecture', 'Full name', 'Size', 'Serial'], versionRows)}
<h2 id="dependents">Dependents</h2>
${table(head, dependents.items.map(rowOf)) || html`<p class="dim">No package needs this release.</p>`}
${pager(url, dependents, LIMITS.dependents, 'dependents')}
<h2 id="files">Files</h2>
<ul class="path files">${files.items.map((path) => html`<li>${plain(path)}</li>`)}</ul>
${files.total === 0 && html`<p class="dim">It has no files.</p>`}
${pager(url, files, LIMITS.files, 'files')}`;
}
