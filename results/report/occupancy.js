// The timeline of a home: a row for each room, coloured while people are in it.

const CROWDING = ["#7fb0f0", "#2f6fe4", "#a855d8", "#dd4f96"];

function setUpOccupancy({ rooms, share, range, period, room, start, end, people }) {
  const middle = (row) => rooms.length - row - 0.5;
  const short = (name) => (name.length > 18 ? `${name.slice(0, 17)}…` : name);
  const shade = (count) => CROWDING[clamp(Math.round(count), 1, CROWDING.length) - 1];
  const inOrder = [...people.keys()].sort((a, b) => people[a] - people[b]); // crowds stay on top
  timePlot("occupancy", range, {
    y: { label: "", range: [0, rooms.length + 1], ticks: () => rooms.map((name, row) => [middle(row), short(name)]) },
    height: () => 76 + 28 * rooms.length,
    zoom: { "": "x" },
    draw(g, plot) {
      drawFaultBands(g, plot);
      for (const i of inOrder) {
        if (end[i] < plot.x[0] || start[i] > plot.x[1]) continue;
        const from = Math.max(plot.px(start[i]), plot.left), width = Math.min(plot.px(end[i]), plot.right) - from;
        // A stay thinner than a pixel is drawn pale, so that passing through does not look like staying.
        Object.assign(g, { fillStyle: shade(people[i]), globalAlpha: Math.min(1, people[i]) * clamp(width, 0.03, 1) });
        g.fillRect(from, plot.py(middle(room[i]) + 0.36), Math.max(1, width), 0.72 * plot.scaleY);
      }
    },
    tip(x, y, plot) {
      const time = plot.valueX(x), row = Math.floor(rooms.length - plot.valueY(y));
      if (!(row in rooms)) return null;
      const i = people.findIndex((_, n) => room[n] === row && start[n] <= time && time < end[n]);
      const count = i < 0 ? "nobody" : period ? `${plain(people[i])} people on average` : people[i] === 1 ? "1 person" : `${people[i]} people`;
      return [`${rooms[row]}: ${count}`, i < 0 ? when(time) : `${when(start[i])} to ${when(end[i])}`, `in use ${plain(100 * share[row], 0)}% of the time`];
    },
  });
  CROWDING.forEach((colour, n) => legendKey(byId("occupancy-key"), "■", colour, ["1 person", "2", "3", "4 or more"][n]));
}
