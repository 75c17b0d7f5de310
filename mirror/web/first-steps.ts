/** The part of the first page that takes a visitor to a running command. */
import { html } from 'hono/html';
import { plural } from '../../base/text/text';
import type { Catalog } from './catalog';
import { command, type Markup, ownAddress, runLine, time } from './parts';

function step(text: Markup | string, label: string, line: Markup | string): Markup {
  return html`<li>${text}${command(label, line)}</li>`;
}

export function firstSteps(url: URL, catalog: Catalog, needsToken: boolean): Markup {
  const { key, serial, packages, published, debian } = catalog.overview();
  const trust = html`${ownAddress(url)} --key ${key}${needsToken ? ' --token-file FILE' : ''}`;
  const token = needsToken ? ' FILE holds the token that you gave for this page.' : '';
  const example = catalog.example();
  const steps = debian
    ? [
        step(`Use this server as a cache.${token}`, 'the set-up command', html`ropkg cache add ${trust}`),
        step('In a new folder, start a project.', 'the command for a project', `ropkg init --suite ${debian.suite}`),
      ]
    : [step(`Trust this repository.${token}`, 'the set-up command', html`ropkg repo add team ${trust}`)];
  if (example)
    steps.push(
      step('Add a package, such as this one.', 'the install command', catalog.installLine(example.name)),
      step('Run it.', 'the run command', runLine(example.command)),
    );
  const offer = debian && `It converts any package of Debian's ${debian.suite} when that is first asked for.`;
  return html`<h1>Packages</h1>
<p class="lead">${plural(packages, 'package')} at serial ${serial}, signed ${time(published)}. ${offer}</p>
<ol class="steps">
<li>Get ropkg, which needs no root: unpack its archive, and put <code>ropkg/bin</code> into your PATH.
<code>ropkg doctor</code> then checks your machine.</li>
${steps}
</ol>
<p class="dim">To type commands by their names alone, add <code>eval "$(ropkg env)"</code> to your shell's start-up file.
For a project's, add <code>eval "$(ropkg hook bash)"</code> too, and run <code>ropkg allow</code> in it.</p>`;
}
