// A design: its layout over the expected error, accuracy against the number of sensors, and battery life.

const site = data.map;
const [rows, columns] = site.shape;
const ERROR_COLOURS = [[236, 247, 240], [190, 226, 200], [250, 226, 140], [242, 160, 90], [214, 92, 72]];
const BLIND = [98, 104, 120];
const shown = { traffic: true, ranges: site.x.length <= 12, links: false };
const nodeAt = (node) => (node < site.x.length ? [site.x[node], site.y[node]] : site.base);

function errorColour(error) {
  const place = clamp(error / (site.worst || 1), 0, 1) * (ERROR_COLOURS.length - 1);
  const low = Math.min(Math.floor(place), ERROR_COLOURS.length - 2);
  return ERROR_COLOURS[low].map((value, i) => value + (place - low) * (ERROR_COLOURS[low + 1][i] - value));
}

/** One pixel for each cell, the top row first. */
function errorImage() {
  const g = Object.assign(document.createElement("canvas"), { width: columns, height: rows }).getContext("2d");
  const image = g.createImageData(columns, rows);
  site.error.forEach((error, cell) => {
    const pixel = (rows - 1 - Math.floor(cell / columns)) * columns + (cell % columns);
    if (Number.isFinite(error)) image.data.set([...(site.blind[cell] ? BLIND : errorColour(error)), 255], 4 * pixel);
  });
  g.putImageData(image, 0, 0);
  return g.canvas;
}

function outline(g, plot, corners) {
  corners.forEach(([x, y], i) => g[i ? "lineTo" : "moveTo"](plot.px(x), plot.py(y)));
  g.closePath();
}

/** The edge of a sensor's view, cut short at `radius` pixels. */
function view(g, x, y, sensor, radius) {
  const [heading, half] = [site.heading[sensor], site.fov[sensor] / 2];
  if (half > 3.14) return circle(g, x, y, radius);
  g.moveTo(x, y);
  g.arc(x, y, radius, -heading - half, -heading + half);
  g.closePath();
}

function drawNodes(g, plot, place) {
  const size = site.x.length > 80 ? 3 : 5.5;
  const [baseX, baseY] = place(site.x.length);
  paint(g, { fill: "#fff", stroke: "#17202e", width: 2 }, () => g.rect(baseX - 8, baseY - 8, 16, 16));
  site.x.forEach((_, sensor) => {
    const [x, y] = place(sensor), colour = colourOf(site.installed[sensor] ? 3 : 0);
    if (site.fov[sensor] < 6.28) paint(g, { fill: colour, alpha: 0.45 }, () => view(g, x, y, sensor, 4.5 * size));
    paint(g, { fill: colour, stroke: "#fff", width: 1.5 }, () => circle(g, x, y, size));
    if (site.x.length <= 40) caption(g, site.names[sensor], x + 9, y - 11, theme.ink);
  });
}

function drawPlan(g, plot, image) {
  const place = (node) => [plot.px(nodeAt(node)[0]), plot.py(nodeAt(node)[1])];
  const top = site.corner[1] + rows * site.cell;
  g.drawImage(image, plot.px(site.corner[0]), plot.py(top), columns * site.cell * plot.scaleX, rows * site.cell * plot.scaleY);
  const [xs, ys] = site.traffic;
  if (shown.traffic) paint(g, { fill: "#17202e", alpha: 0.3 }, () => xs.forEach((x, i) => circle(g, plot.px(x), plot.py(ys[i]), 0.9)));
  paint(g, { fill: theme.bad, alpha: 0.12 }, () => site.forbidden.forEach((corners) => outline(g, plot, corners)));
  paint(g, { stroke: theme.bad, width: 1.5, dash: [2, 4] }, () => site.forbidden.forEach((corners) => outline(g, plot, corners)));
  paint(g, { stroke: colourOf(2), width: 2.5, dash: [8, 5] }, () => site.areas.forEach((corners) => outline(g, plot, corners)));
  const [x1, y1, x2, y2] = site.walls;
  for (const [stroke, width] of [["#fff", 4.5], ["#17202e", 2.5]]) {
    paint(g, { stroke, width }, () => x1.forEach((x, i) => segment(g, plot.px(x), plot.py(y1[i]), plot.px(x2[i]), plot.py(y2[i]))));
  }
  if (shown.ranges) paint(g, { stroke: colourOf(0), alpha: 0.4 }, () => site.range.forEach((reach, sensor) => view(g, ...place(sensor), sensor, reach * plot.scaleX)));
  if (shown.links) paint(g, { stroke: colourOf(3), alpha: 0.6 }, () => site.links.forEach(([a, b]) => segment(g, ...place(a), ...place(b))));
  drawNodes(g, plot, place);
}

/** On a line the error is a profile, and the sensors stand along its foot. */
function drawProfile(g, plot) {
  site.error.forEach((error, cell) => {
    const left = plot.px(site.corner[0] + cell * site.cell), top = site.blind[cell] ? plot.top : plot.py(error);
    g.fillStyle = `rgb(${site.blind[cell] ? BLIND : errorColour(0.25 * site.worst + 0.75 * error)})`;
    g.fillRect(left, top, site.cell * plot.scaleX + 0.7, plot.py(0) - top);
  });
  paint(g, { stroke: colourOf(0), alpha: 0.35 }, () => site.x.forEach((x) => segment(g, plot.px(x), plot.top, plot.px(x), plot.py(0))));
  drawNodes(g, plot, (node) => [plot.px(nodeAt(node)[0]), plot.py(0)]);
}

function layoutTip(px, py, plot) {
  const node = nearest([...site.x.keys(), site.x.length], (n) => [plot.px(nodeAt(n)[0]), plot.py(nodeAt(n)[1])], px, py);
  if (node !== undefined) {
    const where = nodeAt(node).slice(0, site.plane ? 2 : 1).map((value) => plain(value)).join(", ");
    return [site.names[node] ?? "base station", `at ${where}`, ...(site.days[node] ? [`lasts ${days(site.days[node])}`] : [])];
  }
  const column = Math.floor((plot.valueX(px) - site.corner[0]) / site.cell);
  const row = site.plane ? Math.floor((plot.valueY(py) - site.corner[1]) / site.cell) : 0;
  const cell = column >= 0 && column < columns ? row * columns + column : -1;
  if (!Number.isFinite(site.error[cell])) return null;
  return [site.blind[cell] ? "no sensor sees this" : `${site.label}: ${plain(site.error[cell], 3)}`];
}

function plotLayout() {
  const image = errorImage(), legend = byId("layout-legend");
  const [xs, ys] = [columns, rows].map((cells, axis) => extent([site.corner[axis], site.corner[axis] + cells * site.cell, site.base[axis]]));
  const highest = extent(site.error.filter((_, cell) => !site.blind[cell]))[1] || 1;
  const plot = new Plot(byId("layout"), {
    x: { label: "x (m)", range: padded(xs, 0.03) },
    y: site.plane ? { label: "y (m)", range: padded(ys, 0.05) } : { label: site.label, range: [-0.08 * highest, 1.1 * highest] },
    equal: site.plane,
    zoom: { "": site.plane ? "xy" : "x" },
    height: (width) => (site.plane ? clamp((width * rows) / columns + 40, 260, 640) : 280),
    draw: (g, self) => (site.plane ? drawPlan(g, self, image) : drawProfile(g, self)),
    tip: layoutTip,
  });
  legendKey(legend, "●", colourOf(0), "new sensor");
  if (site.installed.includes(true)) legendKey(legend, "●", colourOf(3), "already there");
  legendKey(legend, "□", "ink", "base station");
  legendKey(legend, "■", `rgb(${BLIND})`, "blind");
  if (!site.plane) return;
  if (site.areas.length) legendKey(legend, "╍", colourOf(2), "areas that matter");
  if (site.forbidden.length) legendKey(legend, "┅", "bad", "no mounting");
  const ramp = element(legend, "span");
  element(ramp, "span", { textContent: `${site.label}: 0` });
  element(ramp, "span", { className: "ramp" }).style.background = `linear-gradient(to right, ${ERROR_COLOURS.map((rgb) => `rgb(${rgb})`)})`;
  element(ramp, "span", { textContent: `${+site.worst.toPrecision(2)} or more` });
  const layers = { traffic: "expected paths", ranges: "sensing ranges", ...(site.links.length && { links: "radio links" }) };
  for (const [layer, text] of Object.entries(layers)) {
    const label = element(legend, "label");
    element(label, "input", { type: "checkbox", checked: shown[layer], onchange: (event) => { shown[layer] = event.target.checked; plot.draw(); } });
    element(label, "span", { textContent: text });
  }
}

function plotCurve({ points, goal, label, percent }) {
  const series = { designed: [colourOf(0), "designed"], grid: [colourOf(1), "best grid"], confirmed: [colourOf(2), "the design, on fresh seeds"] };
  const values = extent(points.flatMap((point) => [point.value - point.error, point.value + point.error]), [goal ?? NaN]);
  const percentTicks = (low, high, count) => numberTicks(100 * low, Math.min(100 * high, 100), count).map(([value, text]) => [value / 100, `${text}%`]);
  new Plot(byId("curve"), {
    x: { label: "sensors", range: padded(extent(points.map((point) => point.sensors)), 0.06), ticks: (low, high, count) => numberTicks(low, high, count, 1) },
    y: { label, range: padded(values, 0.1, Math.abs(values[0]) / 20 || 1), ticks: percent ? percentTicks : numberTicks },
    height: (width) => clamp(0.7 * width, 260, 380),
    draw(g, plot) {
      if (goal !== null) {
        paint(g, { stroke: theme.soft, dash: [5, 4] }, () => segment(g, plot.left, plot.py(goal), plot.right, plot.py(goal)));
        caption(g, "goal", plot.left + 6, plot.py(goal) - 9, theme.soft);
      }
      for (const [name, [colour]] of Object.entries(series)) {
        const own = points.filter((point) => point.layout === name);
        paint(g, { stroke: colour, width: 2 }, () => own.forEach((point) => g.lineTo(plot.px(point.sensors), plot.py(point.value))));
        for (const { sensors, value, error } of own) {
          paint(g, { stroke: colour, width: 1.5 }, () => segment(g, plot.px(sensors), plot.py(value - error), plot.px(sensors), plot.py(value + error)));
          const style = name === "confirmed" ? { stroke: colour, width: 2.5 } : { fill: colour };
          paint(g, style, () => circle(g, plot.px(sensors), plot.py(value), name === "confirmed" ? 7 : 4));
        }
      }
    },
    tip(px, py, plot) {
      const point = nearest(points, (each) => [plot.px(each.sensors), plot.py(each.value)], px, py);
      return point && [`${point.sensors} sensors, ${series[point.layout][1]}`, point.text];
    },
  });
  for (const [name, [colour, text]] of Object.entries(series)) {
    if (points.some((point) => point.layout === name)) legendKey(byId("curve-legend"), name === "confirmed" ? "○" : "●", colour, text);
  }
}

function plotLives(lives) {
  const most = extent(lives.map((life) => life.days.length))[1];
  new Plot(byId("lives"), {
    x: { label: "days", range: [0, 1.05 * extent(...lives.map((life) => life.days))[1]] },
    y: { label: "sensors alive", range: [0, 1.08 * most], ticks: (low, high, count) => numberTicks(low, high, count, 1) },
    height: (width) => clamp(0.5 * width, 200, 270),
    draw: (g, plot) => lives.forEach((life, number) => paint(g, { stroke: colourOf(4 + number), width: 2 }, () => {
      g.moveTo(plot.px(0), plot.py(life.days.length));
      life.days.forEach((day, dead) => [0, 1].forEach((more) => g.lineTo(plot.px(day), plot.py(life.days.length - dead - more))));
    })),
  });
  lives.forEach((life, number) => legendKey(byId("lives-legend"), "━", colourOf(4 + number), life.label));
}

plotLayout();
if (data.curve.points.length) plotCurve(data.curve);
if (data.lives.length) plotLives(data.lives);
