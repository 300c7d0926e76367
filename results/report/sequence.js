// The sequence diagram of a traced run: a lane for each chosen node, and an arrow for each delivery.

const MOST_LANES = 12;

/** The node at which most arrows end or begin, and those that it talks with most. */
function busiestGroup(arrows) {
  const ranked = (list) => {
    const counts = new Map();
    for (const { from, to } of list) for (const node of [from, to]) counts.set(node, (counts.get(node) ?? 0) + 1);
    return [...counts.keys()].sort((a, b) => counts.get(b) - counts.get(a));
  };
  const [busiest] = ranked(arrows);
  return ranked(arrows.filter(({ from, to }) => from === busiest || to === busiest)).slice(0, 5);
}

function setUpSequence(trace) {
  const arrows = Array.from(trace.message, (message, row) => ({
    from: trace.sender[message], to: trace.receiver[row], sent: trace.sent[message], ended: trace.ended[row],
    type: trace.type[message], content: trace.contents[message], fate: trace.fates[trace.fate[row]],
  })).filter(({ from, to }) => from >= 0 && to >= 0);
  let lanes = [], shown = [];
  const level = (node) => MOST_LANES * (1 - (lanes.indexOf(node) + 0.5) / lanes.length);
  const ends = (arrow, view) => [view.px(arrow.sent), view.py(level(arrow.from)), view.px(arrow.ended), view.py(level(arrow.to))];
  const plot = timePlot("sequence", padded(extent(trace.sent, trace.ended), 0.01), {
    y: { label: "", range: [0, MOST_LANES], ticks: () => lanes.map((node) => [level(node), nodes.names[node].slice(0, 16)]) },
    height: () => 340,
    zoom: { time: "x" },
    draw(g, view) {
      for (const arrow of shown.filter(({ sent, ended }) => ended >= view.x[0] && sent <= view.x[1])) {
        const [x0, y0, x1, y1] = ends(arrow, view), lost = arrow.fate !== "delivered", colour = colourOf(arrow.type);
        paint(g, { stroke: colour, width: 1.3, alpha: 0.8, dash: lost ? [3, 3] : [] }, () => segment(g, x0, y0, x1, y1));
        if (lost) paint(g, { stroke: theme.bad, width: 1.8 }, () => cross(g, x1, y1, 4));
        else paint(g, { fill: colour }, () => circle(g, x1, y1, 3.5));
      }
    },
    tip(x, y, view) {
      const arrow = nearest(shown, (each) => ends(each, view).slice(2), x, y);
      return arrow && [
        `${nodes.names[arrow.from]} to ${nodes.names[arrow.to]}, sent at ${when(arrow.sent)}`,
        `${arrow.fate.replaceAll("_", " ")} after ${scaled(arrow.ended - arrow.sent, "s")}`,
        ...arrow.content.match(/.{1,50}/g),
      ];
    },
  });
  const [names, from, span] = ["sequence-nodes", "sequence-from", "sequence-span"].map(byId);
  const showTimes = () => {
    const start = period[0] + Number(from.value);
    plot.show({ x: [start, start + Math.max(Number(span.value), 0.001)], y: plot.y });
  };
  const showNodes = () => {
    const asked = [...new Set(names.value.split(",").map((name) => name.trim()).filter(Boolean))];
    const unknown = asked.filter((name) => !nodes.names.includes(name));
    lanes = asked.map((name) => nodes.names.indexOf(name)).filter((node) => node >= 0).slice(0, MOST_LANES);
    shown = arrows.filter((arrow) => lanes.includes(arrow.from) && lanes.includes(arrow.to));
    byId("sequence-note").textContent = unknown.length ? `There is no node ${unknown[0]}.` : "";
    plot.resize();
  };
  names.value = busiestGroup(arrows).map((node) => nodes.names[node]).join(", ");
  showNodes();
  from.value = Math.max(0, Math.floor(10 * ((shown[shown.length >> 1]?.sent ?? period[0]) - period[0]) - 2) / 10);
  showTimes();
  names.oninput = showNodes;
  from.oninput = span.oninput = showTimes;
  trace.types.forEach((name, type) => legendKey(byId("sequence-key"), "●", colourOf(type), name));
  legendKey(byId("sequence-key"), "✕", "bad", "dropped");
}
