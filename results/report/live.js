// Keeps the report's map at the present. It asks the tracker for its state a few times a second,
// and refills the lists that the map draws from. Time is counted in steps, and a corridor's in seconds.

const ASK_EVERY = 200, ASK_AGAIN = 1000; // ms
const colours = new Map(); // a track's id -> its number, for as long as it is shown
let state = null, tracksSeen = 0;

const ago = (s) => (s === null ? "never" : s < 120 ? `${Math.floor(s)} s ago` : s < 7200 ? `${Math.round(s / 60)} min ago` : `${Math.round(s / 3600)} h ago`);
const healthOf = (node, heard) => state?.troubles[node] ?? (heard ? "fine" : "not heard yet");

// The report's own tells of energy and traffic, which a real sensor does not report.
nodeTip = (node) => [`sensor ${nodes.names[node]}`, state?.troubles[node]].filter(Boolean);

function pathOf(name, points, unit) {
  if (!colours.has(name)) colours.set(name, tracksSeen++);
  if (!state.step) {
    // Between two trip-wires nothing is known, so a target is shown going on as it came.
    const last = points.at(-1), before = points.at(-2) ?? [last[0] - 1, last[1], last[2]];
    points = [...points, last.map((value, i) => 2 * value - before[i])];
  }
  const id = colours.get(name), column = (i, scale = 1) => points.map((point) => point[i] / scale);
  const rows = { time: column(0, unit), x: column(1), y: column(2), id: points.map(() => id), names: { [id]: name } };
  return state.step ? Path.split(rows) : [new Path(rows, 0, points.length - 1)];
}

function showScene() {
  const unit = state.step ?? 1, paths = Object.entries(state.paths);
  for (const name of colours.keys()) if (!Object.hasOwn(state.paths, name)) colours.delete(name);
  tracks.splice(0, Infinity, ...paths.flatMap(([name, points]) => pathOf(name, points, unit)));
  onPeriods.splice(0, Infinity, ...state.lit.map((node) => ({ node, start: -Infinity, end: Infinity })));
  const troubled = Object.keys(state.troubles).map(Number), offline = troubled.filter((node) => state.troubles[node] === "offline");
  const fault = (hit, down) => ({ number: hit.join(), kind: "crash", start: -Infinity, end: Infinity, nodes: hit, down });
  data.faults = [fault(offline, true), fault(troubled.filter((node) => !offline.includes(node)), false)];
}

function showFigures() {
  const count = state.count === 1 ? "1 target" : `${plain(state.count)} targets`;
  const occupied = state.rooms.filter(([, people]) => people).map(([room, people]) => `${room}: ${people}`);
  const dated = state.time > 6e8, time = dated ? new Date(1000 * state.time).toLocaleString() : `${plain(state.time ?? 0, 1)} s`;
  document.querySelector("h1").textContent = state.time === null ? "Waiting for the first readings" : state.count ? `${count} now` : "Nobody now";
  document.querySelector(".lead").textContent = state.time === null ? "" : [`At ${time}`, ...occupied.slice(0, 12)].join(" · ");
  const troubles = Object.keys(state.troubles).length;
  byId("tiles").replaceChildren();
  for (const [label, value, meaning] of [
    ["readings", plain(state.readings), "used since the start"],
    ["refused", plain(state.refused), state.causes.join(", ").replaceAll("_", " ") || "messages"],
    ["lag", `${plain(state.behind, 1)} s`, "behind the feed's clock"],
    ["sensors", `${plain(everySensor.length - troubles)} of ${plain(everySensor.length)}`, "show no trouble"],
    ["settings", state.learning ? "learning" : "settled", state.learning ? "from the feed so far" : "they no longer change"],
  ]) {
    const tile = element(byId("tiles"), "div");
    element(tile, "dt", { textContent: label });
    element(element(tile, "dd", { textContent: value }), "small", { textContent: meaning });
  }
}

/** Only if they have changed, or the user could not select their text. */
function showWarnings(before) {
  if (state.warnings.join() === before?.warnings.join()) return;
  byId("warnings").replaceChildren();
  byId("warnings").hidden = !state.warnings.length;
  element(byId("warnings"), "h2", { textContent: "Warnings" });
  for (const textContent of state.warnings) element(byId("warnings"), "p", { className: "notice", textContent });
}

function showHealth() {
  byId("health").replaceChildren();
  for (const { node, silence, readings, refused, battery, linkquality } of state.sensors) {
    const row = element(byId("health"), "tr");
    element(row, "td", { textContent: nodes.names[node] });
    element(row, "td", { textContent: healthOf(node, silence !== null), className: node in state.troubles ? "text bad" : "text" });
    for (const textContent of [ago(silence), plain(readings), plain(refused), battery === null ? "" : `${battery}%`, linkquality ?? ""]) element(row, "td", { textContent });
  }
}

function tell(trouble) {
  Object.assign(byId("lost"), { hidden: !trouble, textContent: trouble });
}

async function ask() {
  let fresh;
  try {
    fresh = await (await fetch("state")).json();
  } catch {
    tell("The tracker has stopped, or cannot be reached. This is how things last stood.");
    return setTimeout(ask, ASK_AGAIN);
  }
  setTimeout(ask, ASK_EVERY);
  if (!fresh) return;
  const before = state;
  state = fresh;
  tell(state.connected ? "" : "The broker cannot be reached, so no readings are coming in.");
  showScene();
  showFigures();
  showWarnings(before);
  showHealth();
  if (!before || JSON.stringify(before.troubles) !== JSON.stringify(state.troubles)) redraw();
}

function redraw() {
  player.watchers.forEach((watcher) => watcher());
}

/** Glides to the latest step that is fully reported, so that tracks move and do not jump. */
function animate() {
  if (state && state.time !== null) {
    const goal = state.step ? Math.floor(state.time / state.step + 1e-4) : state.time;
    player.time = Math.abs(goal - player.time) > 10 ? goal : player.time + 0.25 * (goal - player.time);
    redraw();
  }
  setTimeout(() => requestAnimationFrame(animate), 40);
}

// The map offers a layer only for what there is, so it is first shown a sample of each.
tracks.push(new Path({ time: [-1e9], x: [0], y: [0], id: [0], names: [""] }, 0, 0));
onPeriods.push({ node: 0, start: Infinity, end: Infinity });
data.faults.push({ start: Infinity, end: Infinity, nodes: [] });
setUpMap();
layers.links.checked = false;
layers.sensing.label.textContent = "sensing";
if (data.kind === "field") layers.sensing.checked = false; // most of its wide discs would be lit
layers.faults.label.textContent = "offline; ringed if in other trouble";
layers.paths?.parentElement.remove();
ask();
animate();
