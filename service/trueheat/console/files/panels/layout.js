// A worker that lays a flowsheet out with dagre, so that the page stays alive meanwhile.

import dagre from "../vendor/dagre/dagre.esm.js";

// Beyond so many boxes, only one direction is tried, and layers are assigned the quick way.
const LARGE = 150;
// In a large sheet, a variable that many balances share is placed by so many of them.
const PLACING = 3;
const ROW = 52;
const MARGIN = 12;

/**
 * Takes the sizes of `nodes` and of `links`, which also have the indices of their `sources` and
 * `targets`. Gives the centre of each, and for each link its lines as lists of points. Of the
 * ways to lay them out, it takes the one that can be drawn largest in the `room`.
 */
onmessage = ({ data: { nodes, links, room } }) => {
  const large = nodes.length + links.length > LARGE;
  const tried = (large ? ["LR"] : ["LR", "TB"]).map((way) => layered(nodes, links, way, large));
  if (!large && links.some((it) => it.targets.length > PLACING))
    tried.push(columns(nodes, links, room));
  const scale = (it) => Math.min(1.2, room.width / it.width, room.height / it.height);
  postMessage(tried.reduce((best, it) => (scale(it) > 1.1 * scale(best) ? it : best)));
};

function layered(nodes, links, rankdir, large) {
  const graph = new dagre.graphlib.Graph({ multigraph: true });
  const ranker = large ? "tight-tree" : "network-simplex";
  const [nodesep, ranksep] = rankdir === "LR" ? [links.length > 15 ? 10 : 30, 44] : [14, 36];
  graph.setGraph({
    rankdir,
    ranker,
    nodesep,
    ranksep,
    edgesep: 6,
    marginx: MARGIN,
    marginy: MARGIN,
  });
  nodes.forEach((size, index) => graph.setNode(`n${index}`, { ...size }));
  const edges = links.map(({ sources, targets, ...size }, index) => {
    const join = (from, to, label = {}) => {
      graph.setEdge(from, to, label, `l${index}`);
      return label;
    };
    // A link between two nodes is the label of one edge. Any other is a box with edges of its own.
    if (sources.length === 1 && targets.length === 1)
      return [join(`n${sources[0]}`, `n${targets[0]}`, { ...size, labelpos: "c" })];
    graph.setNode(`l${index}`, size);
    const onward = (node, at) =>
      large && at >= PLACING ? { ends: [`l${index}`, `n${node}`] } : join(`l${index}`, `n${node}`);
    return [...sources.map((node) => join(`n${node}`, `l${index}`)), ...targets.map(onward)];
  });
  dagre.layout(graph);
  const centre = ({ x, y }) => ({ x, y });
  const points = (edge) => edge.points ?? direct(...edge.ends.map((id) => graph.node(id)));
  const { width, height } = graph.graph();
  return {
    width,
    height,
    nodes: nodes.map((_, index) => centre(graph.node(`n${index}`))),
    links: edges.map((its, index) => ({
      ...centre(graph.node(`l${index}`) ?? its[0]),
      lines: its.map(points),
    })),
  };
}

/** Where most balances share most variables: what goes in, the balances, and what they work out. */
function columns(nodes, links, room) {
  const [blocks, chips] = [nodes, links].map((boxes) => boxes.map((box) => ({ ...box })));
  const given = chips.filter((it) => it.sources.length).sort((a, b) => a.sources[0] - b.sources[0]);
  const stacks = [chips.filter((it) => !it.sources.length), blocks, given];
  const height = ROW * Math.max(...stacks.map((stack) => stack.length)) + MARGIN;
  const widths = stacks.map((stack) => Math.max(0, ...stack.map((box) => box.width)));
  const boxes = widths.reduce((sum, it) => sum + it) + 2 * MARGIN;
  const gap = Math.min(330, Math.max(80, (room.width - boxes) / 2));
  let left = MARGIN;
  stacks.forEach((stack, column) => {
    const [width, step] = [widths[column], (height - MARGIN) / stack.length];
    stack.forEach((box, row) =>
      Object.assign(box, { width, x: left + width / 2, y: MARGIN / 2 + step * (row + 0.5) }),
    );
    left += width + gap;
  });
  const lines = (it) => [
    ...it.sources.map((node) => direct(blocks[node], it)),
    ...it.targets.map((node) => direct(it, blocks[node])),
  ];
  const placed = ({ x, y, width }) => ({ x, y, width });
  return {
    width: boxes + 2 * gap,
    height,
    nodes: blocks.map(placed),
    links: chips.map((it) => ({ ...placed(it), lines: lines(it) })),
  };
}

/** From side to side of two boxes. */
function direct(from, to) {
  const way = to.x >= from.x ? 1 : -1;
  const [left, right] = [from.x + (way * from.width) / 2, to.x - (way * to.width) / 2];
  const bend = (right - left) / 3;
  return [
    { x: left, y: from.y },
    { x: left + bend, y: from.y },
    { x: right - bend, y: to.y },
    { x: right, y: to.y },
  ];
}
