/**
 * Draws a closure as SVG, with a column for each distance from its top. A general layout library (dagre) took over a
 * second for 126 packages, during which no image was served, and routed the arrows over several screens.
 */
import { html } from 'hono/html';
import { showSize } from '../../base/text/text';
import { type Markup, packageAddress } from './parts';
import type { Detail } from './schemas';

const MAX_BOXES = 400;
/** In pixels, for the monospace font of page.css. */
const SIZE = { character: 7.3, padding: 16, height: 22, row: 26, gap: 36 };

type Member = Detail['closure'][number];

interface Box {
  member: Member;
  /** The one before it on a shortest way from the top. */
  parent: Box | undefined;
  x: number;
  y: number;
  width: number;
}

function arrange({ fullName, closure }: Detail): Map<string, Box> {
  const members = new Map(closure.map((each) => [each.fullName, each]));
  const boxes = new Map<string, Box>();
  const add = (name: string, parent: Box | undefined): Box[] => {
    const member = members.get(name);
    if (!member || boxes.has(name) || boxes.size === MAX_BOXES) return [];
    const box = { member, parent, x: 0, y: 0, width: Math.ceil(member.name.length * SIZE.character) + SIZE.padding };
    boxes.set(name, box);
    return [box];
  };
  for (let [column, x] = [add(fullName, undefined), 1]; column.length > 0; ) {
    for (const box of column) box.x = x;
    x += Math.max(...column.map(({ width }) => width)) + SIZE.gap;
    column = column.flatMap((box) => box.member.depends.flatMap((name) => add(name, box)));
  }
  let row = 0;
  const place = (box: Box): void => {
    box.y = 1 + row * SIZE.row;
    const children = [...boxes.values()].filter(({ parent }) => parent === box);
    if (children.length === 0) row++;
    children.forEach(place);
  };
  place(boxes.get(fullName) as Box);
  return boxes;
}

function arrow(from: Box, to: Box): Markup {
  const start = from.x + from.width;
  const bend = SIZE.gap * 0.7;
  const y1 = from.y + SIZE.height / 2;
  const y2 = to.y + SIZE.height / 2;
  const path =
    to.parent === from
      ? `M${start} ${y1}H${to.x - SIZE.gap / 2}V${y2}H${to.x}`
      : `M${start} ${y1}C${start + bend} ${y1} ${to.x - bend} ${y2} ${to.x} ${y2}`;
  return html`<path class="${to.parent === from ? 'edge' : 'edge other'}" marker-end="url(#arrow)" d="${path}"/>`;
}

export function drawClosure(detail: Detail): Markup {
  const boxes = arrange(detail);
  const all = [...boxes.values()];
  const drawn = all.map((box) => {
    const { member, parent, x, y, width } = box;
    const arrows = member.depends.flatMap((name) => boxes.get(name) ?? []).map((to) => arrow(box, to));
    return html`<a href="${packageAddress(member.fullName)}" tabindex="-1" class="${parent ? '' : 'top'}">
<title>${member.name} ${member.version}, ${showSize(member.size)}</title>${arrows}
<rect x="${x}" y="${y}" width="${width}" height="${SIZE.height}" rx="5"/><text x="${x + width / 2}" y="${y + SIZE.height / 2}">${member.name}</text></a>`;
  });
  const width = Math.max(...all.map((box) => box.x + box.width)) + SIZE.gap / 2;
  const height = Math.max(...all.map(({ y }) => y)) + SIZE.height + 1;
  const left = detail.closure.length - all.length;
  return html`<figure class="graph" tabindex="0" aria-label="The closure as a graph">
<svg width="${width}" height="${height}" aria-hidden="true">
<marker id="arrow" viewBox="0 0 6 6" refX="6" refY="3" markerWidth="6" markerHeight="6" orient="auto"><path d="M0 0L6 3L0 6z"/></marker>
${drawn}
</svg>
</figure>
<p class="dim">Arrows show the shortest way to each package. Point at one to see all that it needs.
${left > 0 && `The list has ${left} more.`}</p>`;
}
