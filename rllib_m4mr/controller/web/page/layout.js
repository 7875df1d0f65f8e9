// Where each switch lies on the map, before any zoom.

const MARGIN = 44;
const LAYOUT_ROUNDS = 120;
const SPREADING_ROUNDS = 30;
const GOLDEN_ANGLE = 2.4;

let cachedLayout = { networkKey: null, points: null, sizeKey: null, positions: null };

// The hops between each pair of nodes, by breadth-first search, as a matrix in the nodes' order.
function hopDistances(nodes, links) {
  const neighbours = new Map(nodes.map((node) => [node, []]));
  for (const { u, v } of links) {
    neighbours.get(u)?.push(v);
    neighbours.get(v)?.push(u);
  }
  const hopsIfUnreachable = Math.sqrt(nodes.length);
  return nodes.map((start) => {
    // A loop over a Map also visits what is added meanwhile, so this is the queue too.
    const hopsTo = new Map([[start, 0]]);
    for (const [node, hops] of hopsTo) {
      for (const next of neighbours.get(node) ?? []) {
        if (!hopsTo.has(next)) hopsTo.set(next, hops + 1);
      }
    }
    return nodes.map((node) => hopsTo.get(node) ?? hopsIfUnreachable);
  });
}

// Stress majorisation: from a spiral, each node moves in turn to the weighted mean of where the
// others would put it, so that distances on the page approach distances in hops. O(nodes²) a round.
function stressLayout(nodes, links) {
  const hops = hopDistances(nodes, links);
  const points = nodes.map((_, i) => [
    Math.cos(i * GOLDEN_ANGLE) * (1 + i),
    Math.sin(i * GOLDEN_ANGLE) * (1 + i),
  ]);
  if (nodes.length < 2) return points;
  for (let round = 0; round < LAYOUT_ROUNDS; round++) {
    points.forEach(([x, y], i) => {
      let sumX = 0;
      let sumY = 0;
      let totalWeight = 0;
      points.forEach(([otherX, otherY], j) => {
        if (i === j) return;
        const weight = hops[i][j] ** -2;
        const distance = Math.hypot(x - otherX, y - otherY) || 1;
        const stretch = hops[i][j] / distance;
        sumX += weight * (otherX + stretch * (x - otherX));
        sumY += weight * (otherY + stretch * (y - otherY));
        totalWeight += weight;
      });
      points[i] = [sumX / totalWeight, sumY / totalWeight];
    });
  }
  return points;
}

// A function that spreads these values over one axis of the map, or centres them if all are equal.
function axisScale(values, size) {
  const min = Math.min(...values);
  const range = Math.max(...values) - min;
  return (value) => {
    const fraction = range > 1e-6 ? (value - min) / range : 0.5;
    return MARGIN + fraction * (size - 2 * MARGIN);
  };
}

// Pushes apart the points that are too close, as a city's switches are on a map of a country.
function spreadOut(points, minDistance, [width, height]) {
  const clamp = (value, size) => Math.min(Math.max(value, MARGIN), size - MARGIN);
  for (let round = 0; round < SPREADING_ROUNDS; round++) {
    points.forEach((point, i) => {
      for (const other of points.slice(0, i)) {
        const distance = Math.hypot(point[0] - other[0], point[1] - other[1]);
        if (distance >= minDistance) continue;
        const angle = distance ? Math.atan2(point[1] - other[1], point[0] - other[0]) : i;
        const dx = (Math.cos(angle) * (minDistance - distance)) / 2;
        const dy = (Math.sin(angle) * (minDistance - distance)) / 2;
        point.splice(0, 2, clamp(point[0] + dx, width), clamp(point[1] + dy, height));
        other.splice(0, 2, clamp(other[0] - dx, width), clamp(other[1] - dy, height));
      }
    });
  }
}

// Each node's [x, y] in pixels, on a map of this size: from the topology's positions if all have one.
export function nodePositions(switches, links, [width, height]) {
  const nodes = switches.map((row) => row.node);
  const networkKey = JSON.stringify([nodes, links.map(({ u, v }) => [u, v])]);
  if (networkKey !== cachedLayout.networkKey) {
    const fromTopology = switches.map((row) => row.position);
    const points = fromTopology.every(Boolean) ? fromTopology : stressLayout(nodes, links);
    cachedLayout = { networkKey, points };
  }
  const sizeKey = `${width} ${height}`;
  if (sizeKey !== cachedLayout.sizeKey) {
    const { points } = cachedLayout;
    const scaleX = axisScale(points.map(([x]) => x), width);
    const scaleY = axisScale(points.map(([, y]) => y), height);
    const scaled = points.map(([x, y]) => [scaleX(x), height - scaleY(y)]);
    spreadOut(scaled, 0.55 * Math.sqrt((width * height) / nodes.length), [width, height]);
    const positions = new Map(nodes.map((node, index) => [node, scaled[index]]));
    cachedLayout = { ...cachedLayout, sizeKey, positions };
  }
  return cachedLayout.positions;
}
