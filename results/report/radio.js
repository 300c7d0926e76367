// What the radio cost: maps of energy, battery life and load, and the load over time.

const RAMP = ["#f6e39b", "#f7bf62", "#f09343", "#de6439", "#b83b45", "#8a2560"];

/** Shades each sensor by its value, the worse the darker. `remark` labels the marked node. */
function nodeMap(id, values, { label, text, lowIsBad = false, remark }) {
  const known = everySensor.filter((node) => Number.isFinite(values[node]));
  const sorted = known.map((node) => values[node]).sort((a, b) => a - b), highest = sorted.at(-1) || 1e-6;
  // A few idle sensors that last for years must not hide the differences among the rest.
  const most = lowIsBad ? Math.min(highest, 2 * sorted[sorted.length >> 1] || highest) : highest;
  const ramp = lowIsBad ? [...RAMP].reverse() : RAMP;
  const shade = (node) => ramp[Math.min(ramp.length - 1, Math.floor((ramp.length * values[node]) / most))];
  const heights = data.line ? values : nodes.y, dead = (node) => Number.isFinite(nodes.died[node]);
  const at = (plot, node) => [plot.px(nodes.x[node]), plot.py(heights[node])];
  const worstLast = known.sort((a, b) => (lowIsBad ? -1 : 1) * (values[a] - values[b]));
  const ticks = (low, high, count) => numberTicks(1e9 * low, 1e9 * high, count).map(([value]) => [value / 1e9, text(value / 1e9, 6)]);
  const { x, y, shape } = mapArea(false);
  new Plot(byId(id), {
    x, y: data.line ? { label, range: [0, 1.25 * highest], ticks } : y,
    equal: !data.line, zoom: { "": data.line ? "x" : "xy" },
    height: (width) => (data.line ? 250 : clamp(shape * (width - 64) + 48, 220, 440)),
    draw(g, plot) {
      if (!data.line) drawWalls(g, plot);
      const visible = worstLast.filter((node) => plot.shows(nodes.x[node], heights[node]));
      const size = clamp(markSize(plot, visible.length, 7) * (data.line ? 1.2 : 2), 0.9, 7);
      for (const node of visible) {
        const [px, py] = at(plot, node);
        g.fillStyle = shade(node);
        if (data.line) g.fillRect(px - size, py, 2 * size, plot.bottom - py);
        else if (size < 2) g.fillRect(px - size, py - size, 2 * size, 2 * size);
        else paint(g, { fill: shade(node) }, () => circle(g, px, py, size));
      }
      for (const node of visible.filter(dead)) paint(g, { stroke: theme.ink, width: Math.min(1.3, size / 2) }, () => cross(g, ...at(plot, node), 0.6 * size));
      if (nodes.base >= 0 && !data.line) drawBase(g, ...at(plot, nodes.base));
      if (!remark || (!values[nodes.marked] && !dead(nodes.marked))) return;
      const [px, py] = at(plot, nodes.marked), side = px > (plot.left + plot.right) / 2 ? -1 : 1;
      paint(g, { stroke: theme.ink, width: 2 }, () => circle(g, px, py, size + 4));
      const words = `${nodes.names[nodes.marked].slice(0, 20)} ${dead(nodes.marked) ? "died first" : remark}`;
      caption(g, words, px + side * (size + 9), py - (data.line ? 12 : 0), theme.ink, side > 0 ? "left" : "right");
    },
    tip(px, py, plot) {
      const node = nearest(everyNode, (n) => (data.line ? [plot.px(nodes.x[n]), py] : at(plot, n)), px, py);
      return node !== undefined && nodeTip(node, dead(node) && `battery died at ${when(nodes.died[node])}`);
    },
  });
  const key = byId(`${id}-key`), scale = element(key, "span", { textContent: text(0) });
  const bands = ramp.map((colour, i) => `${colour} ${(100 * i) / RAMP.length}% ${(100 * (i + 1)) / RAMP.length}%`);
  element(scale, "span", { className: "ramp" }).style.background = `linear-gradient(to right, ${bands})`;
  scale.append(text(most) + (most < highest ? " or more" : ""));
  if (everySensor.some(dead)) legendKey(key, "✕", "ink", "battery dead");
  if (robots.length) element(key, "span", { textContent: "Robots are shown where they ended." });
}

function setUpEnergy() {
  if (data.channel) nodeMap("energy", nodes.lifetime_days, { label: "battery life", text: days, lowIsBad: true, remark: "dies first" });
  else nodeMap("energy", nodes.energy_j, { label: "energy used", text: (value, digits) => scaled(value, "J", digits), remark: "used most" });
}

function setUpChannel({ time, mean_busy: mean, most_busy: most, frames, dropped }) {
  const percent = (shares) => shares.map((share) => 100 * share);
  const busy = [
    { name: "% busy at the worst place", values: percent(most), colour: "warn" },
    { name: "% busy on average", values: percent(mean), colour: "accent" },
  ];
  const counts = [
    { name: "frames sent a second", values: frames, colour: "sensor" },
    { name: "deliveries dropped a second", values: dropped, colour: "bad" },
  ];
  const upper = seriesPlot("load", time, busy, { label: "% of the time busy", height: 200, zoom: { "": "x" } });
  upper.lead(seriesPlot("drops", time, counts, { label: "a second", height: 140 }));
  for (const line of [...busy, ...counts]) legendKey(byId("load-key"), "—", line.colour, line.name);
  nodeMap("busy", nodes.busy_share, { label: "time busy", text: (share, digits = 3) => `${+(100 * share).toPrecision(digits)}%` });
}
