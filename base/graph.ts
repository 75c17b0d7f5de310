/** The strongly connected components of a graph, each after those that it has edges to. Tarjan's method, without recursion. */
export function components<Vertex>(starts: Iterable<Vertex>, edgesOf: (vertex: Vertex) => Vertex[]): Vertex[][] {
  const found: Vertex[][] = [];
  const order = new Map<Vertex, number>();
  const open: Vertex[] = [];
  const path: { vertex: Vertex; low: number; depth: number; edges: Vertex[] }[] = [];
  const enter = (vertex: Vertex): void => {
    path.push({ vertex, low: order.size, depth: open.length, edges: [...edgesOf(vertex)] });
    order.set(vertex, order.size);
    open.push(vertex);
  };
  for (const start of starts) {
    if (!order.has(start)) enter(start);
    for (let step = path.at(-1); step; step = path.at(-1)) {
      const next = step.edges.pop();
      if (next !== undefined) {
        if (order.has(next)) step.low = Math.min(step.low, order.get(next) as number);
        else enter(next);
        continue;
      }
      path.pop();
      const parent = path.at(-1);
      if (parent) parent.low = Math.min(parent.low, step.low);
      if (step.low !== order.get(step.vertex)) continue;
      const component = open.splice(step.depth);
      for (const vertex of component) order.set(vertex, Number.POSITIVE_INFINITY);
      found.push(component);
    }
  }
  return found;
}
