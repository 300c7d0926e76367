// The plots over time. The last lines start the page.

function drawFaultBands(g, plot, labelled = true) {
  data.faults.forEach((fault, order) => {
    const from = plot.px(fault.start), to = Math.min(plot.px(fault.end), plot.right);
    const alpha = (fault.end < Infinity ? 0.09 : 0.03) * Math.min(1, 4 / data.faults.length);
    paint(g, { fill: theme.bad, alpha }, () => g.rect(from, plot.top, to - from, plot.bottom - plot.top));
    paint(g, { stroke: theme.bad, alpha: 0.5 }, () => segment(g, from, plot.top, from, plot.bottom));
    if (labelled && data.faults.length <= 12) caption(g, `${fault.number}. ${fault.kind}`, from + 5, plot.top + 11 + 14 * (order % 3), theme.bad);
  });
}

/** A plot whose x is time: it shows the map's time as a line, and a click moves it. */
function timePlot(id, range, options) {
  const plot = new Plot(byId(id), {
    x: timeAxis(range),
    click: (time) => player.seek(time),
    overlay(g, view) {
      const x = view.px(player.time);
      paint(g, { stroke: theme.ink, alpha: 0.6, dash: [3, 3] }, () => segment(g, x, view.top, x, view.bottom));
    },
    ...options,
  });
  player.watchers.push(() => plot.drawOverlay());
  return plot;
}

/** Lines over time. Each of `series` is {name, values, colour, alpha}, the colour one of the theme's. */
function seriesPlot(id, times, series, { label, height, counts = false, zoom }) {
  const top = extent([0], ...series.map((line) => line.values))[1] || 1;
  const range = times.at(-1) > times[0] ? extent(period, times) : padded([times[0], times[0]], 0);
  return timePlot(id, range, {
    y: { label, range: [0, (data.faults.length && zoom ? 1.35 : 1.12) * top], ticks: (low, high, count) => numberTicks(low, high, count, counts ? 1 : 0) },
    height: () => height,
    zoom,
    draw(g, plot) {
      drawFaultBands(g, plot, Boolean(zoom));
      for (const { values, colour, alpha } of series) {
        paint(g, { stroke: theme[colour], width: times.length > 600 ? 1 : 1.8, alpha }, () => {
          times.forEach((time, row) => g.lineTo(plot.px(time), plot.py(values[row])));
          if (times.length === 1) circle(g, plot.px(times[0]), plot.py(values[0]), 3);
        });
      }
    },
    tip(x, y, plot) {
      const time = plot.valueX(x), next = Math.min(after(times, time), times.length - 1);
      const row = next && time - times[next - 1] < times[next] - time ? next - 1 : next;
      return [when(times[row]), ...series.map((line) => `${line.name}: ${plain(line.values[row], 3)}`)];
    },
  });
}

function setUpErrors({ time, error, peak, group, name, ...counts }) {
  const lines = [{ name, values: error, colour: "accent" }];
  if (group > 1) lines.unshift({ name: "peak", values: peak, colour: "accent", alpha: 0.25 });
  const upper = seriesPlot("error", time, lines, { label: name, height: 240, zoom: { "": "x" } });
  const series = [
    { name: "targets", values: counts.targets, colour: "sensor" },
    { name: data.crossings ? "wrong links" : "false tracks", values: counts.false, colour: "warn" },
    { name: data.crossings ? "crossings in no track" : "missed targets", values: counts.missed, colour: "bad" },
  ];
  const lower = seriesPlot("counts", time, series, { label: "count", height: 140, counts: true });
  for (const line of series) legendKey(byId("counts-key"), "—", line.colour, line.name);
  upper.lead(lower);
}

function setUpLiveTracks() {
  const changes = tracks.flatMap((path) => [[path.start, 1], [path.end + (step ?? 0), -1]]).sort((a, b) => a[0] - b[0] || b[1] - a[1]);
  const times = [], values = [];
  let live = 0;
  for (const [time, change] of changes) {
    if (time >= period[1] && change < 0) break;
    if (times.at(-1) !== time) { times.push(time, time); values.push(live, live); }
    values[values.length - 1] = live += change;
  }
  times.push(period[1]);
  values.push(live);
  seriesPlot("live", times, [{ name: "tracks", values, colour: "accent" }], { label: "live tracks", height: 220, counts: true, zoom: { "": "x" } });
}

/** The crossings, as [time, x], at which a target's track is not the one of its crossing before. */
function trackChanges() {
  if (!data.crossings || !data.tracks) return [];
  const key = (rows, row) => `${rows.time[row]} ${rows.x[row].toFixed(2)}`, carried = new Map(), changes = [];
  data.tracks.id.forEach((id, row) => carried.set(key(data.tracks, row), [...(carried.get(key(data.tracks, row)) ?? []), id]));
  for (const { rows, first, last } of truth) {
    for (let row = first, before; row <= last; row++) {
      const now = carried.get(key(rows, row));
      if (now && before && !now.some((id) => before.includes(id))) changes.push([rows.time[row], rows.x[row]]);
      before = now ?? before;
    }
  }
  return changes;
}

/** A bar at the place of each dead node and each partition, for as long as it lasts. */
function drawOutages(g, plot) {
  const bar = (x, start, end, dash) => paint(g, { stroke: theme.bad, width: 2.5, alpha: 0.7, dash }, () => {
    segment(g, Math.max(plot.px(start), plot.left), plot.py(x), clamp(plot.px(end), plot.left, plot.right), plot.py(x));
  });
  nodes.died.forEach((died, node) => died < plot.x[1] && bar(nodes.x[node], died, Infinity));
  for (const { down, nodes: hit, x, start, end } of data.faults.filter((fault) => fault.start < plot.x[1])) {
    if (x !== undefined) bar(x, start, end, [7, 5]);
    if (down) for (const node of hit) bar(nodes.x[node], start, end);
  }
}

function drawSpaceTime(g, plot, changes) {
  const during = (item) => item.end >= plot.x[0] && item.start <= plot.x[1];
  const [targets, shown] = [truth, tracks].map((paths) => paths.filter(during));
  const width = clamp(90 / Math.max(targets.length, shown.length), 0.8, 1.8);
  const trace = ({ rows, first, last }) => () => {
    for (let row = first; row <= last; row++) g.lineTo(plot.px(rows.time[row]), plot.py(rows.x[row]));
    const brief = (rows.time[last] - rows.time[first]) * plot.scaleX + Math.abs(rows.x[last] - rows.x[first]) * plot.scaleY < 2;
    if (brief) circle(g, plot.px(rows.time[first]), plot.py(rows.x[first]), 2);
  };
  drawFaultBands(g, plot);
  drawOutages(g, plot);
  const active = onPeriods.filter((onPeriod) => during(onPeriod) && plot.shows(plot.x[0], nodes.x[onPeriod.node], nodes.range[onPeriod.node]));
  Object.assign(g, { fillStyle: theme.warn, globalAlpha: 0.14 });
  for (const { node, start, end } of data.changes ? active : []) {
    const half = Math.max(0.5, nodes.range[node] * plot.scaleY);
    g.fillRect(plot.px(start), plot.py(nodes.x[node]) - half, Math.max(1, (end - start) * plot.scaleX), 2 * half);
  }
  for (const path of targets.length <= 1500 ? targets : []) paint(g, { stroke: theme.truth, width: 3.5 * width, alpha: 0.16 }, trace(path));
  for (const path of shown) paint(g, { stroke: colourOf(path.id), width }, trace(path));
  for (const { node, start } of data.crossings && active.length <= 4000 ? active : []) {
    paint(g, { fill: theme.ink, alpha: 0.65 }, () => circle(g, plot.px(start), plot.py(nodes.x[node]), Math.min(1.7, width + 0.2)));
  }
  const marks = changes.filter(([time, x]) => plot.shows(time, x));
  for (const [time, x] of marks.length <= 1500 ? marks : []) {
    paint(g, { stroke: theme.bad, width: 1.2 }, () => circle(g, plot.px(time), plot.py(x), 2.5 * width));
  }
}

function spaceTimeTip(x, y, plot) {
  const time = plot.valueX(x);
  const under = (paths) => nearest(paths.filter((path) => path.liveAt(time)), (path) => [x, plot.py(path.at(time)[0])], x, y);
  const track = under(tracks), target = under(truth);
  return [`${when(time)}, ${plain(plot.valueY(y), 1)} m`, track && `track ${track.name}`, target && `target ${target.name}`].filter(Boolean);
}

function setUpSpaceTime() {
  const changes = trackChanges();
  const plot = timePlot("space-time", padded(period, 0.005), {
    y: { label: "x (m)", range: mapArea(true).x.range },
    height: (width) => clamp(0.42 * width, 320, 460),
    zoom: { time: "x", x: "y" },
    draw: (g, view) => drawSpaceTime(g, view, changes),
    tip: spaceTimeTip,
  });
  const key = byId("space-time-key");
  if (tracks.length) legendKey(key, "—", colourOf(0), "tracks");
  if (truth.length) legendKey(key, "▬", "edge", "truth");
  if (onPeriods.length) legendKey(key, data.changes ? "■" : "•", data.changes ? "warn" : "ink", data.changes ? "covered by a sensor that is on" : "readings");
  if (changes.length) legendKey(key, "○", "bad", "a target changes track");
  // Hundreds of paths side by side are a blur, so a long run opens on a part of itself.
  const starts = (truth.length ? truth : tracks).map((path) => path.start).sort((a, b) => a - b);
  const end = Math.max(starts[Math.round(plot.width / 24)] ?? Infinity, period[0] + 2 * typicalStay);
  if (end >= period[1]) return;
  plot.show({ x: [plot.x[0], end], y: plot.y });
  element(key, "span", { textContent: "This opens on the first part of the run: drag it, or press All." });
}

setUpPlayer();
setUpMap();
if (data.occupancy) setUpOccupancy(data.occupancy);
if (data.line) setUpSpaceTime();
if (data.errors) setUpErrors(data.errors);
else if (tracks.length) setUpLiveTracks();
setUpEnergy();
if (data.sequence) setUpSequence(data.sequence);
if (data.channel) setUpChannel(data.channel);
byId("status").textContent = describeFaults();
