/** Draws a closure as SVG. */
import { Graph, layout } from '@dagrejs/dagre';
import { html } from 'hono/html';
import { showSize } from '../../base/text';
import { type Markup, packageAddress } from './parts';
import type { Detail } from './schemas';

/** More cannot be read, and would hold up the server for seconds. */
const MAX_NODES = 150;
/** In pixels, for the monospace font of page.css. */
const BOX = { character: 7.3, padding: 16, height: 24 };

type Edges = Map<string, Set<string>>;

/** The packages nearest to the top, with what each needs of them. */
function nearest({ fullName, closure }: Detail): Edges {
  const needs = new Map(closure.map((each) => [each.fullName, each.depends]));
  const order = new Set([fullName]);
  for (const each of order) for (const needed of needs.get(each) ?? []) order.add(needed);
  const shown = new Set([...order, ...needs.keys()].slice(0, MAX_NODES));
  return new Map(
    [...shown].map((each) => [each, new Set(needs.get(each)?.filter((other) => other !== each && shown.has(other)))]),
  );
}

/** Nearly everything needs libc. An arrow is left out if a longer way leads to the same package. */
function dropImplied(edges: Edges): void {
  for (const [from, targets] of edges) {
    for (const target of [...targets]) {
      targets.delete(target);
      const reached = new Set([from]);
      for (const each of reached) for (const next of edges.get(each) ?? []) reached.add(next);
      if (!reached.has(target)) targets.add(target);
    }
  }
}

function curve(points: { x: number; y: number }[]): string {
  const [first, ...rest] = points.map(({ x, y }) => [Math.round(x), Math.round(y)] as const);
  const bends = rest.map(([x, y], index) => {
    const [nextX, nextY] = rest[index + 1] ?? [x, y];
    return `Q${x} ${y} ${(x + nextX) / 2} ${(y + nextY) / 2}`;
  });
  return `M${first?.join(' ')}${bends.join('')}`;
}

export function drawClosure(detail: Detail): Markup {
  const edges = nearest(detail);
  dropImplied(edges);
  const members = detail.closure.filter(({ fullName }) => edges.has(fullName));
  const graph = new Graph().setGraph({ rankdir: 'LR', nodesep: 8, edgesep: 3, ranksep: 36, marginx: 4, marginy: 4 });
  for (const { fullName, name } of members)
    graph.setNode(fullName, { width: Math.ceil(name.length * BOX.character) + BOX.padding, height: BOX.height });
  for (const [from, targets] of edges) for (const target of targets) graph.setEdge(from, target, {});
  layout(graph);
  const boxes = members.map(({ fullName, name, version, size }) => {
    const { x, y, width, height } = graph.node(fullName);
    return html`<a href="${packageAddress(fullName)}" tabindex="-1" class="${fullName === detail.fullName ? 'top' : ''}">
<title>${name} ${version}, ${showSize(size)}</title>
<rect x="${x - width / 2}" y="${y - height / 2}" width="${width}" height="${height}" rx="5"/><text x="${x}" y="${y}">${name}</text></a>`;
  });
  const { width, height } = graph.graph();
  const left = detail.closure.length - members.length;
  return html`<figure class="graph" tabindex="0" aria-label="The closure as a graph">
<svg width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" aria-hidden="true">
<marker id="arrow" viewBox="0 0 6 6" refX="6" refY="3" markerWidth="6" markerHeight="6" orient="auto"><path d="M0 0L6 3L0 6z"/></marker>
${graph.edges().map((edge) => html`<path class="edge" marker-end="url(#arrow)" d="${curve(graph.edge(edge).points)}"/>`)}
${boxes}
</svg>
</figure>
<p class="dim">Arrows that a longer path implies are left out${left > 0 ? `, and so are the ${left} furthest packages` : ''}.</p>`;
}
