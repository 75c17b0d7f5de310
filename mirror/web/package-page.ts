import { html } from 'hono/html';
import { plain, plural, showSize } from '../../base/text/text';
import { showName, showRelease } from '../../store/names';
import type { Catalog } from './catalog';
import { drawClosure } from './graph';
import { command, type Markup, packageLink, pager, releaseLink, table } from './parts';
import type { Detail } from './schemas';

const LIMITS = { files: 200, dependents: 50 };

function heading(detail: Detail): Markup {
  const { summary, size, closure, closureSize, commands, notes } = detail;
  return html`<h1>${showName(detail)} <span class="dim">${showRelease(detail)}</span></h1>
<p class="lead">${plain(summary)}</p>
${command('the install command', `ropkg install ${detail.install}`)}
<dl>
<dt>Size</dt><dd>${showSize(size)}${closure.length > 1 ? `; ${showSize(closureSize)} with its closure` : ''}</dd>
${commands.length > 0 && html`<dt>Commands</dt><dd class="path">${plain(commands.join(' '))}</dd>`}
<dt>Origin</dt><dd>${plain(detail.origin)}</dd>
<dt>Path</dt><dd class="path">/ro/${detail.fullName}</dd>
<dt>SHA-256</dt><dd class="path">${detail.sha256}</dd>
${notes.map((note) => html`<dt>Note</dt><dd>${plain(note)}</dd>`)}
</dl>`;
}

export async function packagePage(
  url: URL,
  catalog: Catalog,
  detail: Detail,
  offsets: Record<keyof typeof LIMITS, number>,
): Promise<Markup> {
  const { fullName, closure, versions } = detail;
  const files = catalog.files(fullName, { offset: offsets.files, limit: LIMITS.files });
  const dependents = await catalog.dependents(fullName, { offset: offsets.dependents, limit: LIMITS.dependents });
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
  return html`${heading(detail)}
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
