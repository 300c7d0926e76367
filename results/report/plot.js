// Axes, zooming and tooltips on a canvas. Text only ever reaches the page through textContent or
// fillText, so users' names cannot become markup.

const ARRAYS = { "<f4": Float32Array, "<f8": Float64Array, "<i4": Int32Array };
const PALETTE = ["#2f6fe4", "#ee7d1b", "#12a474", "#a855d8", "#dd4f96", "#11a3c4", "#b39500", "#6b6ff0", "#6aa323", "#b5653b"];
const byId = (id) => document.getElementById(id);

const data = JSON.parse(byId("data").textContent, (key, value) => {
  if (!value?.packed) return value;
  const text = atob(value.bytes);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Float64Array(new ARRAYS[value.packed](bytes.buffer)).map((n) => n + value.origin);
});

const theme = {};
function readTheme() {
  const style = getComputedStyle(document.documentElement);
  for (const name of ["card", "ink", "soft", "grid", "edge", "accent", "bad", "warn", "sensor", "truth"]) {
    theme[name] = style.getPropertyValue(`--${name}`).trim();
  }
  theme.font = `12px ${getComputedStyle(document.body).fontFamily}`;
}
readTheme();

const clamp = (value, low, high) => Math.max(low, Math.min(high, value));
const colourOf = (number) => PALETTE[number % PALETTE.length];
const plain = (value, digits = 2) => (+value.toFixed(digits) + 0).toLocaleString("en", { maximumFractionDigits: digits });

function scaled(value, unit, digits = 3) {
  const prefixes = [[1e9, "G"], [1e6, "M"], [1e3, "k"], [1, ""], [1e-3, "m"], [1e-6, "µ"], [1e-9, "n"]];
  const [factor, prefix] = prefixes.find(([size]) => Math.abs(value) >= size * 0.9995) ?? [1, ""];
  return `${+(value / factor).toPrecision(digits)} ${prefix}${unit}`;
}

const days = (value, digits = 3) => `${(+value.toPrecision(digits)).toLocaleString("en", { maximumSignificantDigits: digits })} days`;

function element(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

/** A legend entry. `colour` is a CSS colour, or the name of one of the theme's. */
function legendKey(parent, glyph, colour, text, tag = "span") {
  const key = element(parent, tag);
  element(key, "b", { textContent: glyph }).style.color = colour in theme ? `var(--${colour})` : colour;
  element(key, "span", { textContent: text });
  return key;
}

function extent(...lists) {
  let low = Infinity, high = -Infinity;
  for (const list of lists) {
    for (const value of list) {
      if (Number.isFinite(value)) { low = Math.min(low, value); high = Math.max(high, value); }
    }
  }
  return low <= high ? [low, high] : [0, 1];
}

function padded([low, high], share, ifEmpty = 1) {
  const margin = (high - low) * share || ifEmpty;
  return [low - margin, high + margin];
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step - 1e-9);
  const count = clamp(Math.floor(high / step + 1e-9) - first + 1, 0, 100);
  return Array.from({ length: count }, (_, i) => (first + i) * step);
}

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least * 0.999);
}

/** At most about `count` round values, each as [value, text]. */
function numberTicks(low, high, count, smallest = 0) {
  const step = Math.max(smallest, roundStep((high - low) / count));
  const digits = clamp(-Math.floor(Math.log10(step) + 1e-9), 0, 12);
  return multiples(step, low, high).map((value) => [value, plain(value, digits)]);
}

/** Strokes or fills whatever `trace` adds to the path. */
function paint(g, { stroke, fill, width = 1, alpha = 1, dash = [] }, trace) {
  g.beginPath();
  trace();
  g.globalAlpha = alpha;
  if (fill) { g.fillStyle = fill; g.fill(); }
  if (stroke) { g.strokeStyle = stroke; g.lineWidth = width; g.setLineDash(dash); g.stroke(); }
  g.globalAlpha = 1;
}

function circle(g, x, y, radius) {
  if (radius < 1.6) return g.rect(x - radius, y - radius, 2 * radius, 2 * radius); // much faster
  g.moveTo(x + radius, y);
  g.arc(x, y, radius, 0, 2 * Math.PI);
}

function segment(g, x0, y0, x1, y1) {
  g.moveTo(x0, y0);
  g.lineTo(x1, y1);
}

/** Text with a halo, to be legible over lines. */
function caption(g, text, x, y, colour, align = "left") {
  Object.assign(g, { textAlign: align, textBaseline: "middle", strokeStyle: theme.card, lineWidth: 3, fillStyle: colour });
  g.setLineDash([]);
  g.strokeText(text, x, y);
  g.fillText(text, x, y);
}

/** The item nearest to a pixel, if one is close. `place` gives an item's pixel. */
function nearest(items, place, x, y) {
  let best, least = 14;
  for (const item of items) {
    const [px, py] = place(item);
    const distance = Math.hypot(px - x, py - y);
    if (distance < least) { best = item; least = distance; }
  }
  return best;
}

/**
 * options: `x` and `y`, each {range, label, ticks, hidden}; `height(width)`; `equal` for a map;
 * `zoom`, the axes of each pair of buttons by their label; `draw(g, plot)` for what stands still and
 * `overlay(g, plot)` for what moves; `tip(x, y, plot)`, lines of text for a pixel; `click(value)`.
 */
class Plot {
  constructor(host, options) {
    Object.assign(this, { host, options, zoom: options.zoom ?? {}, view: null });
    host.setAttribute("role", "group");
    this.layers = [0, 1].map(() => element(host, "canvas").getContext("2d"));
    this.tip = element(host, "div", { className: "tip", hidden: true });
    this.addButtons();
    this.followPointer();
    this.resize();
    new ResizeObserver(() => host.clientWidth !== this.width && this.resize()).observe(host);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => { readTheme(); this.draw(); });
  }

  px(value) { return this.left + (value - this.x[0]) * this.scaleX; }
  py(value) { return this.bottom - (value - this.y[0]) * this.scaleY; }
  valueX(pixel) { return this.x[0] + (pixel - this.left) / this.scaleX; }
  valueY(pixel) { return this.y[0] + (this.bottom - pixel) / this.scaleY; }

  shows(x, y, margin = 0) {
    return x >= this.x[0] - margin && x <= this.x[1] + margin && y >= this.y[0] - margin && y <= this.y[1] + margin;
  }

  resize() {
    const { x, y, equal, height } = this.options;
    this.width = this.host.clientWidth;
    if (!this.width) return;
    this.height = Math.round(height(this.width));
    this.host.style.height = `${this.height}px`;
    for (const g of this.layers) {
      g.canvas.width = this.width * devicePixelRatio;
      g.canvas.height = this.height * devicePixelRatio;
      g.scale(devicePixelRatio, devicePixelRatio);
      Object.assign(g, { font: theme.font, lineJoin: "round" });
    }
    const widest = Math.max(32, ...this.ticks("y", y.range, 8).map(([, text]) => this.layers[0].measureText(text).width));
    Object.assign(this, { left: y.hidden ? 12 : widest + 28, right: this.width - 12, top: 8, bottom: this.height - 40 });
    this.home = { x: x.range, y: y.range };
    if (equal) {
      const sides = { x: this.right - this.left, y: this.bottom - this.top };
      const perPixel = Math.max((x.range[1] - x.range[0]) / sides.x, y.hidden ? 0 : (y.range[1] - y.range[0]) / sides.y);
      for (const [axis, [low, high]] of Object.entries(this.home)) {
        this.home[axis] = [-1, 1].map((side) => (low + high + side * perPixel * sides[axis]) / 2);
      }
    }
    this.show(equal || !this.view ? this.home : this.view);
  }

  /** Shows ranges of x and y, kept within the whole. */
  show(view) {
    let zoomed = false;
    for (const axis of "xy") {
      const [low, high] = this.home[axis];
      const span = Math.min(view[axis][1] - view[axis][0], high - low);
      const from = this.options[axis].hidden ? (low + high - span) / 2 : clamp(view[axis][0], low, high - span);
      this[axis] = [from, from + span];
      zoomed ||= span < (high - low) * 0.999;
    }
    this.view = { x: this.x, y: this.y };
    this.scaleX = (this.right - this.left) / (this.x[1] - this.x[0]);
    this.scaleY = (this.bottom - this.top) / (this.y[1] - this.y[0]);
    this.host.classList.toggle("zoomed", zoomed);
    if (this.follower) this.follower.show({ x: this.x, y: this.follower.y });
    this.pending ??= requestAnimationFrame(() => { this.pending = null; this.draw(); });
  }

  /** Makes a plot below this one show the same range of x. */
  lead(follower) {
    this.follower = follower;
    follower.leader = this;
  }

  magnify(axes, factor, x = (this.left + this.right) / 2, y = (this.top + this.bottom) / 2) {
    const view = { ...this.view }, centre = { x: this.valueX(x), y: this.valueY(y) };
    for (const axis of axes) {
      view[axis] = view[axis].map((end) => centre[axis] + (end - centre[axis]) / factor);
      if (view[axis][1] - view[axis][0] < 0.01) return;
    }
    this.show(view);
  }

  ticks(axis, [low, high], count) {
    const { ticks = numberTicks, hidden } = this.options[axis];
    return hidden ? [] : ticks(low, high, Math.max(2, count));
  }

  draw() {
    const g = this.layers[0], { left, right, top, bottom } = this;
    g.clearRect(0, 0, this.width, this.height);
    let xTicks, count = (right - left) / 60;
    do xTicks = this.ticks("x", this.x, count);
    while (xTicks.some(([, text]) => (g.measureText(text).width + 16) * xTicks.length > right - left) && --count > 2);
    const yTicks = this.ticks("y", this.y, (bottom - top) / (this.options.equal ? 60 : 30));
    paint(g, { stroke: theme.grid }, () => {
      for (const [value] of xTicks) segment(g, this.px(value), top, this.px(value), bottom);
      for (const [value] of yTicks) segment(g, left, this.py(value), right, this.py(value));
    });
    paint(g, { stroke: theme.edge }, () => g.rect(left, top, right - left, bottom - top));
    for (const [value, text] of xTicks) {
      const half = g.measureText(text).width / 2;
      caption(g, text, clamp(this.px(value), half, this.width - half), bottom + 13, theme.soft, "center");
    }
    for (const [value, text] of yTicks) caption(g, text, left - 6, this.py(value), theme.soft, "right");
    caption(g, this.options.x.label, (left + right) / 2, bottom + 31, theme.soft, "center");
    if (!this.options.y.hidden) {
      g.save();
      g.rotate(-Math.PI / 2);
      caption(g, this.options.y.label, -(top + bottom) / 2, 8, theme.soft, "center");
      g.restore();
    }
    this.within(g, this.options.draw);
    this.drawOverlay();
  }

  drawOverlay() {
    this.layers[1].clearRect(0, 0, this.width, this.height);
    this.within(this.layers[1], this.options.overlay);
  }

  within(g, drawing) {
    g.save();
    g.beginPath();
    g.rect(this.left, this.top, this.right - this.left, this.bottom - this.top);
    g.clip();
    drawing?.(g, this);
    g.restore();
  }

  addButtons() {
    if (!this.options.zoom) return;
    const bar = element(this.host, "div", { className: "zoom", onpointerdown: (event) => event.stopPropagation() });
    const add = (textContent, title, onclick) => element(bar, "button", { textContent, title, onclick });
    for (const [label, axes] of Object.entries(this.zoom)) {
      add(`${label} +`, "Zoom in", () => this.magnify(axes, 2));
      add("−", "Zoom out", () => this.magnify(axes, 0.5));
    }
    add("All", "Show everything", () => this.show(this.home));
  }

  followPointer() {
    const { host } = this;
    const pixel = (event) => {
      const box = host.getBoundingClientRect();
      return [event.clientX - box.left, event.clientY - box.top];
    };
    let drag = null;
    host.onpointerdown = (event) => {
      drag = { from: pixel(event), view: this.view, moved: false };
      host.setPointerCapture(event.pointerId);
      this.showTip(...drag.from);
    };
    host.onpointermove = (event) => {
      const [x, y] = pixel(event);
      if (!drag) return this.showTip(x, y);
      const dx = x - drag.from[0], dy = y - drag.from[1];
      drag.moved ||= Math.hypot(dx, dy) > 4;
      if (!drag.moved) return;
      this.tip.hidden = true;
      const xs = drag.view.x.map((end) => end - dx / this.scaleX), ys = drag.view.y.map((end) => end + dy / this.scaleY);
      if (this.leader) this.leader.show({ x: xs, y: this.leader.y });
      else this.show({ x: xs, y: ys });
    };
    host.onpointerup = () => {
      if (drag && !drag.moved) this.options.click?.(this.valueX(drag.from[0]));
      drag = null;
    };
    host.onpointercancel = () => { drag = null; this.tip.hidden = true; };
    host.onpointerleave = (event) => { if (event.pointerType === "mouse") this.tip.hidden = true; };
    // A plain wheel scrolls the page. Browsers report a pinch on a trackpad as Ctrl and wheel.
    host.addEventListener("wheel", (event) => {
      const [axes] = Object.values(this.zoom);
      if (!axes || !(event.ctrlKey || event.metaKey)) return;
      event.preventDefault();
      this.magnify(axes, Math.exp(-clamp(event.deltaY, -40, 40) / 100), ...pixel(event));
    }, { passive: false });
  }

  showTip(x, y) {
    const lines = this.shows(this.valueX(x), this.valueY(y)) && this.options.tip?.(x, y, this);
    this.tip.hidden = !lines;
    if (!lines) return;
    this.tip.textContent = lines.join("\n");
    const { offsetWidth, offsetHeight } = this.tip;
    this.tip.style.left = `${Math.max(0, x + 14 + offsetWidth > this.width ? x - 14 - offsetWidth : x + 14)}px`;
    this.tip.style.top = `${Math.min(y + 14, this.height - offsetHeight)}px`;
  }
}
