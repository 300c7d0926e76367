// Each design's score against its bytes, its energy and its battery life. A measure is [mean, low, high].

const groups = [...new Set(data.points.map((point) => point.group))];

/** An axis for a cost, logarithmic if the designs are far apart. `at` places a value on it. */
function costAxis(points, measure, label, unit) {
  const [least, most] = extent(points.map((point) => point[measure][0]));
  const logarithmic = least > 0 && most > 30 * least;
  const at = (value) => (logarithmic ? Math.log10(Math.max(value, least / 3)) : Math.max(value, 0));
  const values = points.flatMap((point) => point[measure]).filter(Number.isFinite);
  const text = (value) => (unit === "days" ? days(value, 6) : scaled(value, unit, 6));
  const ticks = (low, high, count) => numberTicks(low, high, count, logarithmic ? 1 : 0)
    .map(([value]) => [value, text(logarithmic ? 10 ** value : value)]);
  const range = padded(extent(values.map(at)), 0.08, most / 10 || 1);
  return { at, ticks, range, label: logarithmic ? `${label} (log scale)` : label };
}

function drawDesign(g, plot, point, measure, at) {
  const colour = colourOf(groups.indexOf(point.group));
  const [x, ...xEnds] = point[measure].map((value) => (value === null ? null : plot.px(at(value))));
  const [y, ...yEnds] = point.score.map((value) => (value === null ? null : plot.py(value)));
  paint(g, { stroke: colour, width: 1.5, alpha: 0.55 }, () => {
    for (const end of xEnds.filter(Number.isFinite)) { segment(g, x, y, end, y); segment(g, end, y - 4, end, y + 4); }
    for (const end of yEnds.filter(Number.isFinite)) { segment(g, x, y, x, end); segment(g, x - 4, end, x + 4, end); }
  });
  paint(g, { fill: colour, stroke: theme.card, width: 1.5 }, () => circle(g, x, y, 5.5));
  if (data.points.length <= 60) caption(g, point.number, x + 7, y - 10, theme.ink);
}

function plotAgainst(host, measure, label, unit) {
  const points = data.points.filter((point) => point[measure][0] !== null);
  const x = costAxis(points, measure, label, unit);
  const scores = extent(points.flatMap((point) => point.score));
  const percentTicks = (low, high, count) => numberTicks(100 * low, 100 * high, count)
    .map(([value, text]) => [value / 100, `${text}%`]);
  new Plot(host, {
    x,
    y: { label: data.label, range: padded(scores, 0.1, Math.abs(scores[0]) / 20 || 1), ticks: data.percent ? percentTicks : numberTicks },
    height: (width) => clamp(0.7 * width, 260, 400),
    draw: (g, plot) => points.forEach((point) => drawDesign(g, plot, point, measure, x.at)),
    tip(px, py, plot) {
      const found = nearest(points, (point) => [plot.px(x.at(point[measure][0])), plot.py(point.score[0])], px, py);
      return found && [`Design ${found.number}`, ...found.tip];
    },
  });
}

if (data.points.length) {
  plotAgainst(byId("against-bytes"), "bytes", "bytes sent in a run", "B");
  plotAgainst(byId("against-energy"), "energy_j", "energy used in a run", "J");
  if (byId("against-life")) plotAgainst(byId("against-life"), "life", "battery life of the median sensor", "days");
  if (groups.length > 1) groups.forEach((group, number) => legendKey(byId("groups"), "●", colourOf(number), group));
}
