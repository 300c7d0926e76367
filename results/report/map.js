// The animated map. The network is redrawn only when it changes, and what moves at every frame.

const MOST_LINKS = 20000, MOST_DISCS = 2500, MOST_LABELS = 30, FEW_SENSORS = 4;
const layers = {};
const trail = Math.min(typicalStay, step ? 25 * step : Infinity) / (data.line ? 12 : 1);

/** Tables of x and y for what the nodes follow. Without a truth, tracks stand in, less their strays. */
function followed() {
  if (data.truth || data.robots) return [data.truth ?? {}, data.robots ?? {}];
  const most = (values) => [0.005, 0.995].map((share) => values[Math.floor(share * values.length)]);
  return data.tracks?.x.length && !data.line ? [{ x: most(data.tracks.x.slice().sort()), y: most(data.tracks.y.slice().sort()) }] : [];
}

const boxOf = (tables) => ["x", "y"].map((axis) => extent(...tables.map((table) => table[axis] ?? [])));
const sizeOf = ([x, y]) => Math.max(x[1] - x[0], y[1] - y[0]);

/** Ranges of x and y that hold the nodes and the walls, and perhaps what the nodes follow. */
function mapArea(withPaths) {
  const paths = withPaths ? followed() : [], { x1, y1, x2, y2 } = data.walls ?? {};
  const box = boxOf([nodes, { x: x1, y: y1 }, { x: x2, y: y2 }, ...paths]), size = sizeOf(box);
  // With nothing to show where targets go, they may be anywhere in range.
  const unknown = withPaths && (data.robots || !(paths.length || walls.length));
  const margin = Math.max(0.04 * size, unknown ? extent(nodes.range)[1] : 0) || 1;
  const [wide, tall] = box.map(([low, high]) => [low - margin, high + margin]);
  return {
    x: { label: "x (m)", range: wide },
    y: { label: "y (m)", range: tall, hidden: data.line },
    shape: (tall[1] - tall[0]) / (wide[1] - wide[0]),
  };
}

/** A few sensors may watch from afar. The map then opens on the paths, and "All" shows the rest. */
function openOnPaths(plot) {
  if (data.line || data.robots || walls.length || everySensor.length > FEW_SENSORS || !followed().length || !plot.home) return;
  const box = boxOf(followed()), homes = [plot.home.x, plot.home.y].map(([low, high]) => high - low);
  const share = Math.max(0.02, ...box.map(([low, high], axis) => (1.15 * (high - low)) / homes[axis]));
  const [x, y] = box.map(([low, high], axis) => [-1, 1].map((side) => (low + high + side * share * homes[axis]) / 2));
  if (share < 0.75) plot.show({ x, y });
}

function drawWalls(g, plot) {
  for (const opaque of [1, 0]) {
    g.lineCap = "square";
    paint(g, { stroke: opaque ? theme.soft : theme.accent, width: clamp(0.1 * plot.scaleX, 1, 3), alpha: opaque ? 1 : 0.5 }, () => {
      for (const wall of walls) if (wall.opaque === opaque) segment(g, plot.px(wall.x1), plot.py(wall.y1), plot.px(wall.x2), plot.py(wall.y2));
    });
    g.lineCap = "butt";
  }
}

/** Adds to the path what a sensor at this pixel sees. */
function traceView(g, plot, node, x, y) {
  const outline = outlineOf(node);
  if (!outline) return circle(g, x, y, nodes.range[node] * plot.scaleX);
  for (const [dx, dy] of outline) g.lineTo(x + dx * plot.scaleX, y - dy * plot.scaleY);
  g.closePath();
}

/** A radius in pixels at which `count` marks in view leave room between them. */
function markSize(plot, count, largest) {
  const width = plot.right - plot.left, height = plot.bottom - plot.top;
  return clamp(data.line ? width / count / 3 : Math.sqrt((width * height) / count) / 9, 0.6, largest);
}

function cross(g, x, y, size) {
  segment(g, x - size, y - size, x + size, y + size);
  segment(g, x - size, y + size, x + size, y - size);
}

function drawBase(g, x, y) {
  paint(g, { fill: theme.ink, stroke: theme.card, width: 1.5 }, () => {
    g.moveTo(x, y - 8);
    g.lineTo(x + 7, y + 5);
    g.lineTo(x - 7, y + 5);
    g.closePath();
  });
}

function drawLinks(g, plot, places, members) {
  const { x, y } = places, links = linksAmong(members, places, robots.length ? MOST_LINKS / 8 : MOST_LINKS);
  layers.links.label.textContent = links ? "radio links" : "radio links (too many; zoom in)";
  if (!links) return;
  const cuts = faultsAt(player.time).filter((fault) => fault.kind === "partition");
  const parted = (a, b) => cuts.some((cut) => ("x" in cut ? x[a] < cut.x !== x[b] < cut.x : y[a] < cut.y !== y[b] < cut.y));
  const alpha = clamp(Math.max(members.length / links.length, 3 / Math.sqrt(links.length)), 0.06, 0.35);
  for (let i = 0; i < links.length; i += 2) {
    const a = links[i], b = links[i + 1], [xa, xb] = [plot.px(x[a]), plot.px(x[b])], ya = plot.py(y[a]);
    if (parted(a, b)) continue;
    paint(g, { stroke: theme.sensor, alpha }, () => {
      if (!data.line) return segment(g, xa, ya, xb, plot.py(y[b]));
      g.moveTo(xa, ya);
      g.quadraticCurveTo((xa + xb) / 2, ya + Math.min(70, Math.abs(xa - xb) / 2), xb, ya);
    });
  }
}

function drawNetwork(g, plot) {
  const places = placesAt(player.time), down = outagesAt(player.time);
  const near = (margin) => (node) => plot.shows(places.x[node], places.y[node], margin);
  const at = (node) => [plot.px(places.x[node]), plot.py(places.y[node])];
  const up = everyNode.filter((node) => !down.has(node)), visible = everySensor.filter(near(0));
  const size = markSize(plot, visible.length, robots.length ? 5 : 3);
  if (layers.ranges?.checked) {
    const sensing = up.filter((node) => nodes.range[node] && near(nodes.range[node])(node));
    for (const node of sensing.length <= MOST_DISCS ? sensing : []) {
      const disc = () => traceView(g, plot, node, ...at(node));
      paint(g, { fill: theme.sensor, alpha: 0.07 }, disc);
      paint(g, { stroke: theme.sensor, alpha: 0.25 }, disc);
    }
  }
  if (layers.links.checked) drawLinks(g, plot, places, up.filter(near(Math.min(data.reach, plot.x[1] - plot.x[0]))));
  if (layers.walls?.checked) drawWalls(g, plot);
  for (const node of layers.sensors.checked ? visible : []) {
    if (down.has(node)) continue;
    const [x, y] = at(node);
    if (robots.length || size < 1.6) {
      g.fillStyle = theme.sensor;
      g.fillRect(x - size, y - size, 2 * size, 2 * size);
    } else paint(g, { fill: theme.sensor }, () => circle(g, x, y, size));
  }
  if (nodes.base >= 0) drawBase(g, ...at(nodes.base));
  if (!layers.faults?.checked) return;
  for (const node of down.keys()) {
    if (near(0)(node)) paint(g, { stroke: theme.bad, width: Math.min(1.8, size) }, () => cross(g, ...at(node), size + 0.7));
  }
  for (const fault of faultsAt(player.time)) drawFault(g, plot, fault, at, size);
}

function drawFault(g, plot, fault, at, size) {
  const broken = { stroke: theme.bad, width: 2, dash: [7, 5] };
  if (fault.jams) {
    const [x, y, reach] = fault.jams;
    paint(g, broken, () => circle(g, plot.px(x), plot.py(y), reach * plot.scaleX));
  } else if ("x" in fault) paint(g, broken, () => segment(g, plot.px(fault.x), plot.top, plot.px(fault.x), plot.bottom));
  else if ("y" in fault) paint(g, broken, () => segment(g, plot.left, plot.py(fault.y), plot.right, plot.py(fault.y)));
  else if (fault.kind === "link" && fault.nodes.length === 2) paint(g, broken, () => segment(g, ...at(fault.nodes[0]), ...at(fault.nodes[1])));
  else if (!fault.down) for (const node of fault.nodes) paint(g, { stroke: theme.warn, width: 1.5 }, () => circle(g, ...at(node), 2 * size + 1));
}

function drawSensing(g, plot, places, heads) {
  const { time } = player, at = (node) => [plot.px(places.x[node]), plot.py(places.y[node])];
  for (const { node, start, end } of onPeriods) {
    if (start > time) break;
    if (time >= (data.crossings ? end + trail / 4 : end) || !plot.shows(places.x[node], places.y[node], nodes.range[node])) continue;
    const radius = Math.max(2, nodes.range[node] * plot.scaleX || 9), walled = walls.length && nodes.range[node];
    paint(g, { fill: theme.warn, alpha: 0.2 }, () => (walled ? traceView(g, plot, node, ...at(node)) : circle(g, ...at(node), radius)));
  }
  if (!data.allocation || !step) return;
  const { time: times, node, track } = data.allocation, byTrack = new Map(heads.map((head) => [head.path.id, head]));
  for (let row = after(times, time - step / 2); times[row] <= time + step / 2; row++) {
    const head = byTrack.get(track[row]);
    if (!head) continue;
    const [x, y] = at(node[row]), colour = colourOf(track[row]);
    paint(g, { stroke: colour, alpha: 0.6, dash: heads.length > 200 ? [] : [2, 3], width: 1.2 }, () => segment(g, x, y, head.x, head.y));
    if (heads.length <= 200) paint(g, { fill: colour }, () => circle(g, x, y, 3.2));
  }
}

/** The paths that are live and in view, each with its pixel. */
function headsOf(paths, plot) {
  return paths.filter((path) => path.liveAt(player.time)).flatMap((path) => {
    const [x, y] = path.at(player.time);
    return plot.shows(x, y, 40 / plot.scaleX) ? [{ path, x: plot.px(x), y: plot.py(y) }] : [];
  });
}

function drawTrail(g, plot, { path, x, y }, style) {
  const { rows } = path, from = player.time - trail;
  paint(g, style, () => {
    g.moveTo(x, y);
    for (let row = path.rowAt(player.time); row >= path.first && rows.time[row] > from; row--) g.lineTo(plot.px(rows.x[row]), plot.py(rows.y[row]));
    const [tailX, tailY] = path.at(from);
    g.lineTo(plot.px(tailX), plot.py(tailY));
  });
}

function drawWholePaths(g, plot) {
  for (const [paths, layer] of [[truth, layers.truth], [tracks, layers.tracks]]) {
    for (const { rows, first, last, id } of layer?.checked ? paths : []) {
      paint(g, { stroke: paths === truth ? theme.truth : colourOf(id), alpha: paths === truth ? 0.2 : 0.45 }, () => {
        for (let row = first; row <= last; row++) g.lineTo(plot.px(rows.x[row]), plot.py(rows.y[row]));
      });
    }
  }
}

function drawMovers(g, plot) {
  const targets = layers.truth?.checked ? headsOf(truth, plot) : [], heads = layers.tracks?.checked ? headsOf(tracks, plot) : [];
  const count = Math.max(targets.length, heads.length), size = clamp(markSize(plot, count, 40) / 2, data.line ? 3.5 : 1.5, 5);
  if (layers.sensing?.checked) drawSensing(g, plot, placesAt(player.time), heads);
  if (count <= 1500) {
    for (const head of targets) drawTrail(g, plot, head, { stroke: theme.truth, width: 1.4 * size, alpha: 0.16 });
    for (const head of heads) drawTrail(g, plot, head, { stroke: colourOf(head.path.id), width: Math.max(1, size / 2.4) });
  }
  for (const { x, y } of targets) paint(g, { stroke: theme.truth, width: size / 3.2 }, () => circle(g, x, y, 1.7 * size));
  for (const { path, x, y } of heads) paint(g, { fill: colourOf(path.id) }, () => circle(g, x, y, size));
  const taken = [];
  for (const { path, x, y } of heads.length <= MOST_LABELS ? heads : []) {
    const text = path.name.slice(0, 16), box = { x: x + 10, y: y - (data.line ? 20 : 12), width: g.measureText(text).width };
    const crowded = !data.line && heads.some((other) => other.path.id !== path.id && Math.hypot(other.x - x - 20, other.y - box.y) < 26);
    if (crowded || taken.some((other) => Math.abs(other.y - box.y) < 12 && other.x < box.x + box.width + 4 && box.x < other.x + other.width + 4)) continue;
    taken.push(box);
    caption(g, text, box.x, box.y, colourOf(path.id));
  }
}

function nodeTip(node, state) {
  const role = node === nodes.base ? "" : robots.length ? "robot " : "sensor ";
  const used = `${scaled(nodes.energy_j[node], "J")} used, ${scaled(Math.round(nodes.bytes_sent[node]), "B")} sent`;
  const life = nodes.lifetime_days?.[node] >= 0 && `its battery lasts ${days(nodes.lifetime_days[node])}`;
  const busy = nodes.busy_share && `the channel is busy ${plain(100 * nodes.busy_share[node])}% of the time`;
  return [role + nodes.names[node], used, life, busy, state].filter(Boolean);
}

function mapTip(x, y, plot) {
  const under = (paths, layer) => layer?.checked && nearest(headsOf(paths, plot), (head) => [head.x, head.y], x, y);
  const track = under(tracks, layers.tracks), target = under(truth, layers.truth);
  if (track || target) return [track && `track ${track.path.name}`, target && `target ${target.path.name}`].filter(Boolean);
  const places = placesAt(player.time);
  const node = nearest(everyNode, (n) => [plot.px(places.x[n]), plot.py(places.y[n])], x, y);
  const fault = faultsAt(player.time).find((active) => active.nodes.includes(node));
  return node !== undefined && nodeTip(node, outagesAt(player.time).get(node) ?? (fault && `${fault.kind} fault`));
}

function setUpLayers(redraw) {
  const add = (name, present, glyph, colour, text, checked = true) => {
    if (!present) return;
    const key = legendKey(byId("layers"), glyph, colour, text, "label");
    layers[name] = element(key, "input", { type: "checkbox", name, checked, onchange: redraw, label: key.lastChild });
    key.prepend(layers[name]);
  };
  add("tracks", tracks.length, "●", colourOf(0), "tracks");
  add("truth", truth.length, "○", "truth", "truth");
  add("sensors", true, robots.length ? "■" : "•", "sensor", robots.length ? "robots" : "sensors");
  add("walls", walls.length, "▬", "soft", "walls");
  add("links", true, "—", "sensor", "radio links", !walls.length); // they would hide the plan
  add("ranges", nodes.range.some(Boolean), "◯", "sensor", "sensing range", !data.allocation && everyNode.length < 400);
  add("sensing", data.allocation, "⋯", colourOf(0), "who measures");
  add("sensing", onPeriods.length, "●", "warn", data.changes ? "on" : "triggered");
  add("faults", data.faults.length || nodes.died.some(Number.isFinite), "✕", "bad", "faults");
  add("paths", !data.line && tracks.length + truth.length, "∿", "soft", "whole paths", false);
  if (nodes.base >= 0) legendKey(byId("layers"), "▲", "ink", "base station");
}

function describeFaults() {
  const dead = nodes.died.reduce((count, died) => count + (died <= player.time), 0);
  const parts = faultsAt(player.time).map((fault) => `${fault.number}. ${fault.kind}`);
  if (dead) parts.push(dead === 1 ? "1 dead battery" : `${plain(dead)} dead batteries`);
  return parts.length ? `Faults now: ${parts.join(", ")}` : "";
}

function setUpMap() {
  const { x, y, shape } = mapArea(true);
  const plot = new Plot(byId("map"), {
    x, y, equal: true, zoom: { "": "xy" }, tip: mapTip,
    height: (width) => (data.line ? 170 : clamp(shape * (width - 64) + 48, 240, clamp(innerHeight - 220, 420, 720))),
    draw(g, view) {
      if (!robots.length) drawNetwork(g, view);
      if (layers.paths?.checked) drawWholePaths(g, view);
    },
    overlay(g, view) {
      if (robots.length) drawNetwork(g, view);
      drawMovers(g, view);
    },
  });
  setUpLayers(() => plot.draw());
  openOnPaths(plot);
  player.watchers.push(() => {
    const faults = describeFaults(), changed = faults !== byId("status").textContent;
    byId("status").textContent = faults;
    if (changed) plot.draw();
    else plot.drawOverlay();
  });
}
