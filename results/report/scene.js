// What was where, and what was broken, at any time of the run.

const { nodes, clock, step } = data;
const everyNode = [...nodes.names.keys()];
const everySensor = everyNode.filter((node) => node !== nodes.base);
for (const fault of data.faults) fault.end ??= Infinity;

/** The first index from `low` to `high` at which sorted `values` exceed `value`. */
function after(values, value, low = 0, high = values.length) {
  while (low < high) {
    const middle = (low + high) >> 1;
    if (values[middle] <= value) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Rows `first` to `last` of a table: one track, target or robot for as long as it has no gap. */
class Path {
  constructor(rows, first, last) {
    Object.assign(this, { rows, first, last, id: rows.id[first], start: rows.time[first], end: rows.time[last] });
  }

  static split(rows) {
    const paths = [];
    for (let first = 0, last = 0; last < (rows?.id.length ?? 0); last++) {
      const gap = rows.time[last + 1] - rows.time[last];
      if (rows.id[last + 1] === rows.id[last] && gap > 0 && !(step && gap > 1.5 * step)) continue;
      paths.push(new Path(rows, first, last));
      first = last + 1;
    }
    return paths;
  }

  get name() { return this.rows.names[this.id]; }

  liveAt(time) {
    const slack = step ? step / 2 : 0.25;
    return time >= this.start - slack && time < this.end + slack;
  }

  /** The last row at or before a time, or else the first. */
  rowAt(time) { return Math.max(this.first, after(this.rows.time, time, this.first, this.last + 1) - 1); }

  at(time) {
    const { x, y, time: times } = this.rows, row = this.rowAt(time), next = Math.min(row + 1, this.last);
    const share = next > row ? Math.max(0, (time - times[row]) / (times[next] - times[row])) : 0;
    return [x[row] + share * (x[next] - x[row]), y[row] + share * (y[next] - y[row])];
  }
}

const tracks = Path.split(data.tracks), truth = Path.split(data.truth), robots = Path.split(data.robots);

/** When each sensor was on, as {node, start, end}. A crossing has no length. */
const onPeriods = (() => {
  const { time = [], node, state } = data.changes ?? data.crossings ?? {};
  const found = [], open = new Map();
  time.forEach((start, row) => {
    if (!state) found.push({ node: node[row], start, end: start });
    else if (state[row] && !open.has(node[row])) {
      found.push({ node: node[row], start, end: data.until });
      open.set(node[row], found.at(-1));
    } else if (!state[row] && open.has(node[row])) {
      open.get(node[row]).end = start;
      open.delete(node[row]);
    }
  });
  return found;
})();

/** The time worth playing. A run goes on after its last row, for the protocol to settle. */
const period = (() => {
  const last = extent([data.start], ...["tracks", "truth", "robots", "changes", "crossings"].map((name) => data[name]?.time ?? []))[1];
  const end = last > data.start ? last : data.until;
  return [data.start, end > data.start ? end : data.start + 1];
})();

const faultsAt = (time) => data.faults.filter((fault) => fault.start <= time && time < fault.end);

/** Where the nodes are at a time. Only robots move. */
function placesAt(time) {
  if (!robots.length) return nodes;
  const x = nodes.x.slice(), y = nodes.y.slice(), placed = new Set();
  for (const robot of robots) {
    if (placed.has(robot.id) && robot.start > time) continue;
    [x[robot.id], y[robot.id]] = robot.at(time);
    placed.add(robot.id);
  }
  return { x, y };
}

/** Why each node that is down at a time is down. */
function outagesAt(time) {
  const down = new Map();
  nodes.died.forEach((died, node) => died <= time && down.set(node, "battery dead"));
  for (const fault of faultsAt(time)) {
    if (fault.down) for (const node of fault.nodes) down.set(node, fault.kind === "crash" ? "crashed" : "battery dead");
  }
  return down;
}

const walls = Array.from(data.walls?.x1 ?? [], (x1, i) => {
  const { y1, x2, y2, opaque, loss } = data.walls;
  return { x1, y1: y1[i], x2: x2[i], y2: y2[i], opaque: opaque[i], loss: loss[i] };
});

/** The share of the way along (dx, dy) from (x, y) at which a wall is crossed, or else Infinity. */
function crossingOf({ x1, y1, x2, y2 }, x, y, dx, dy) {
  const wx = x2 - x1, wy = y2 - y1, length = Math.hypot(wx, wy);
  const near = wx * (y - y1) - wy * (x - x1), far = near + wx * dy - wy * dx;
  if (near * far >= 0 || Math.min(Math.abs(near), Math.abs(far)) <= 1e-3 * length) return Infinity;
  const share = near / (near - far), along = ((x + share * dx - x1) * wx + (y + share * dy - y1) * wy) / length;
  return along >= -1e-5 && along <= length + 1e-5 ? share : Infinity;
}

const wallsNear = (x, y, reach) => walls.filter(({ x1, y1, x2, y2 }) =>
  Math.min(x1, x2) <= x + reach && Math.max(x1, x2) >= x - reach && Math.min(y1, y2) <= y + reach && Math.max(y1, y2) >= y - reach);

/** How many times as long a link counts for the walls in its way, as in network/walls.py. */
function lengthening(x, y, dx, dy) {
  const hits = wallsNear(x, y, Math.hypot(dx, dy)).map((wall) => [crossingOf(wall, x, y, dx, dy), wall]);
  let total = 0, highest = 0, before = -Infinity;
  for (const [share, { x1, y1, x2, y2, loss }] of hits.filter(([share]) => share <= 1).sort((a, b) => a[0] - b[0])) {
    const depth = ((share - before) * Math.abs(dx * (y2 - y1) - dy * (x2 - x1))) / Math.hypot(x2 - x1, y2 - y1);
    if (depth > 0.55) [total, highest] = [total + highest, 0]; // nearer lines are faces of one wall
    [highest, before] = [Math.max(highest, loss), share];
  }
  return 10 ** ((total + highest) / (10 * data.walls.exponent));
}

const outlines = new Map();
/** The corners of what a sensor sees, relative to it; or null if it sees a whole disc. */
function outlineOf(node) {
  if (outlines.has(node)) return outlines.get(node);
  const x = nodes.x[node], y = nodes.y[node], range = nodes.range[node], turn = 2 * Math.PI;
  const fov = Math.min(nodes.fov?.[node] || turn, turn), first = (nodes.heading?.[node] ?? 0) - fov / 2;
  const near = wallsNear(x, y, range).filter((wall) => wall.opaque), allRound = fov > turn - 1e-3;
  let outline = null;
  if (near.length || !allRound) {
    // Rays go out evenly, and also just to each side of each wall's ends, where shadows begin.
    const ends = near.length > 200 ? [] : near.flatMap((w) => [Math.atan2(w.y1 - y, w.x1 - x), Math.atan2(w.y2 - y, w.x2 - x)]);
    const turns = ends.flatMap((angle) => [-1e-4, 1e-4].map((aside) => (angle + aside - first + 4 * turn) % turn));
    for (let i = 0; i <= 120; i++) turns.push((fov * i) / 120);
    outline = turns.filter((angle) => angle <= fov * 1.000001).sort((a, b) => a - b).map((angle) => {
      const dx = range * Math.cos(first + angle), dy = range * Math.sin(first + angle);
      const share = near.reduce((least, wall) => Math.min(least, crossingOf(wall, x, y, dx, dy)), 1);
      return [share * dx, share * dy];
    });
    if (!allRound) outline.push([0, 0]);
  }
  outlines.set(node, outline);
  return outline;
}

/** The pairs of `members` within radio range, as one flat list, or null if there are over `most`. */
function linksAmong(members, { x, y }, most) {
  const reach = data.reach * 1.0001; // places are rounded, and a grid's links may be at full range
  const cells = new Map(), links = [];
  let work = 0; // tests of a link against a wall
  const key = (column, row) => (column % 2 ** 24) * 2 ** 26 + (row % 2 ** 24);
  for (const node of reach ? members : []) {
    const column = Math.floor(x[node] / reach), row = Math.floor(y[node] / reach);
    for (let i = 0; i < 9; i++) {
      for (const other of cells.get(key(column + (i % 3) - 1, row + Math.floor(i / 3) - 1)) ?? []) {
        const dx = x[other] - x[node], dy = y[other] - y[node], metres = Math.sqrt(dx * dx + dy * dy);
        if (metres > reach) continue;
        if (data.walls?.exponent && (work += walls.length) > 2e7) return null;
        if (!data.walls?.exponent || metres * lengthening(x[node], y[node], dx, dy) <= reach) links.push(node, other);
      }
    }
    if (links.length > 2 * most) return null;
    if (!cells.has(key(column, row))) cells.set(key(column, row), []);
    cells.get(key(column, row)).push(node);
  }
  return links;
}

const isoDate = (time) => new Date(Math.round((time - clock.origin) * 1000)).toISOString().replace("T", " ");
const when = (time) => (clock.dates ? isoDate(time).slice(0, 19) : `${plain(time - clock.origin, step && step < 0.1 ? 2 : 1)} s`);

function timeTicks(low, high, count) {
  const { origin } = clock, least = (high - low) / count;
  if (!clock.dates) return numberTicks(low - origin, high - origin, count).map(([value, text]) => [value + origin, text]);
  const steps = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];
  const size = least < 0.5 ? roundStep(least) : steps.find((s) => s >= least) ?? 86400 * Math.max(1, roundStep(least / 86400));
  const from = size >= 86400 ? 0 : high - low > 86400 ? 5 : 11;
  const to = size >= 86400 ? 10 : size >= 60 ? 16 : size >= 1 ? 19 : 23;
  return multiples(size, low - origin, high - origin).map((value) => [value + origin, isoDate(value + origin).slice(from, to)]);
}

function timeAxis(range) {
  const day = clock.dates ? ` from ${isoDate(range[0]).slice(0, 10)}` : "";
  return { range, ticks: timeTicks, label: clock.label + day };
}

/** When something next moves: `time` itself if something is moving, or if nothing ever will. */
function idleUntil(time) {
  let next = Infinity;
  for (const paths of [tracks, truth, robots]) for (const path of paths) if (path.end >= time) next = Math.min(next, path.start);
  return next < Infinity ? Math.max(time, next) : time;
}

/** Plays the run. Each of `watchers` is called whenever the time changes. */
const player = {
  time: period[0],
  watchers: [],
  frame: null,

  seek(time) {
    this.time = clamp(time, ...period);
    byId("time").value = this.time - period[0];
    byId("now").textContent = when(this.time);
    this.watchers.forEach((watcher) => watcher());
  },

  toggle() {
    byId("play").textContent = this.frame ? "Play" : "Pause";
    if (this.frame) {
      cancelAnimationFrame(this.frame);
      this.frame = null;
      return;
    }
    if (this.time >= period[1]) this.seek(period[0]);
    let before;
    const advance = (now) => {
      this.frame = requestAnimationFrame(advance);
      const speed = +byId("speed").value, idle = idleUntil(this.time) - this.time;
      // A log can be quiet for hours, so a wait of more than a few seconds is skipped.
      this.seek(this.time + (idle > 4 * speed ? idle - speed : (speed * Math.min(now - (before ?? now), 500)) / 1000));
      before = now;
      if (this.time >= period[1]) this.toggle();
    };
    this.frame = requestAnimationFrame(advance);
  },
};

/** How long a typical target stays: the length of the path that holds the middle row. */
const typicalStay = (() => {
  const paths = [...(truth.length ? truth : tracks)].sort((a, b) => a.end - a.start - (b.end - b.start));
  let rows = paths.reduce((sum, path) => sum + path.last - path.first + 1, 0) / 2;
  const middle = paths.find((path) => (rows -= path.last - path.first + 1) <= 0);
  return (middle && middle.end - middle.start) || period[1] - period[0];
})();

function setUpPlayer() {
  const usual = roundStep(Math.min(typicalStay / 15, step ? 20 * step : Infinity));
  for (const factor of [0.1, 0.2, 0.5, 1, 2, 5, 10, 100]) {
    const value = +(usual * factor).toPrecision(3);
    element(byId("speed"), "option", { value, textContent: `${plain(value, 6)}×`, selected: factor === 1 });
  }
  Object.assign(byId("time"), { min: 0, max: period[1] - period[0], oninput: (event) => player.seek(period[0] + +event.target.value) });
  byId("play").onclick = () => player.toggle();
  // The page opens on a busy moment rather than on an empty start.
  const times = (data.tracks ?? data.truth)?.time.slice().sort() ?? [];
  player.seek(times[Math.floor(0.6 * times.length)] ?? period[0]);
}
