"use strict";
// The cubics of optfish/native/interpolation.py, so that the page and Python give the same quotas.

function limited(slope, first, second) {
  if (first * second <= 0 || slope * first <= 0) return 0;
  return Math.sign(first) * Math.min(Math.abs(slope), 3 * Math.abs(first), 3 * Math.abs(second));
}

function cubic([a, b, c, d], { before, after, share: t }) {
  const rise = c - b, earlier = (b - a) * before, later = (d - c) * after;
  let start = limited((earlier * before + rise) / (1 + before), rise, earlier);
  let end = limited((later * after + rise) / (1 + after), rise, later);
  if (before === 0) start = limited(2 * rise - end, rise, rise);
  else if (after === 0) end = limited(2 * rise - start, rise, rise);
  return b + t * (start + t * (3 * rise - 2 * start - end + t * (start + end - 2 * rise)));
}

function locate(nodes, x) {
  const last = nodes.length - 1;
  const cell = Math.min(Math.max(nodes.findLastIndex((node) => node <= x), 0), last - 1);
  const width = nodes[cell + 1] - nodes[cell];
  return {
    count: nodes.length,
    neighbours: [Math.max(cell - 1, 0), cell, cell + 1, Math.min(cell + 2, last)],
    share: Math.min(Math.max((x - nodes[cell]) / width, 0), 1),
    before: cell > 0 ? width / (nodes[cell] - nodes[cell - 1]) : 0,
    after: cell < last - 1 ? width / (nodes[cell + 2] - nodes[cell + 1]) : 0,
  };
}

function interpolate(values, axes, point) {
  const places = axes.map((nodes, axis) => locate(nodes, point[axis]));
  function along(axis, offset) {
    if (axis === places.length) return values[offset];
    const place = places[axis];
    if (place.count === 1) return along(axis + 1, offset);
    return cubic(place.neighbours.map((node) => along(axis + 1, offset * place.count + node)), place);
  }
  return along(0, 0);
}
