// Draws the charts that chart.py describes. A plot is made once, and then only its data change.
"use strict";

const INK = "#1a1a1a", LINGER = 700;
// matplotlib's markers: Bokeh's name for each, and its sign in a legend.
const MARKERS = {
  o: ["circle", "●"], s: ["square", "■"], "^": ["triangle", "▲"], v: ["inverted_triangle", "▼"],
  D: ["diamond", "◆"], P: ["plus", "✚"], "*": ["star", "★"], X: ["x", "✕"], x: ["x", "✕"],
  _: ["dash", "–"], ring: ["circle", "○"], "|": [null, "|||"],
};

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), {textContent: text, className});
}

function unpacked(text, Kind = Float64Array) {
  const raw = atob(text), bytes = new Uint8Array(raw.length);
  for (let k = 0; k < raw.length; k++) bytes[k] = raw.charCodeAt(k);
  return new Kind(bytes.buffer);
}

// Rows to columns.
function columns(rows, names) {
  return Object.fromEntries(names.map(name => [name, rows.map(row => row[name])]));
}

// Each kind of mark: Bokeh's glyph, the column behind each of its properties, and its rows.
const curves = marks => marks.map(each => ({...each, x: unpacked(each.x), y: unpacked(each.y)}));
const GLYPHS = [
  ["image_rgba", {image: "image", x: "x", y: "y", dw: "dw", dh: "dh"}, ({picture, x, y}) => {
    if (!picture) return [];
    const palette = unpacked(picture.palette, Uint32Array);
    const pixels = Uint32Array.from(unpacked(picture.numbers, Uint8Array), k => palette[k]);
    const image = Bokeh.require("core/util/ndarray").ndarray(pixels, {dtype: "uint32", shape: picture.shape});
    return [{image, x: 0, y: 0, dw: x.high, dh: y.high}];
  }],
  ["patches", {xs: "x", ys: "y", fill_color: "colour", fill_alpha: "alpha", line_alpha: "edge"},
   ({areas}) => curves(areas).map(each => ({...each, edge: 0}))],
  ["multi_line", {xs: "x", ys: "y", line_color: "colour", line_alpha: "alpha", line_width: "width", line_dash: "dash"},
   ({lines}) => curves(lines)],
  ["scatter", {x: "x", y: "y", marker: "marker", size: "size", alpha: "alpha", fill_color: "fill", line_color: "colour", line_width: "edge"},
   ({points}) => curves(points).flatMap(({x, y, marker, colour, size, alpha}) => {
     const look = {marker: MARKERS[marker][0], fill: marker === "ring" ? "white" : colour, colour, size, alpha};
     look.edge = ["ring", "X", "x", "_"].includes(marker) ? 2 : 0;
     return Array.from(x, (_, k) => ({x: x[k], y: y[k], ...look}));
   })],
];

// With ticks at least this share of the axis apart.
function thinned(axis, share) {
  const {ticks, low, high} = axis;
  const fits = step => ticks.every((tick, k) => k < step || tick - ticks[k - step] >= share * (high - low));
  const step = [1, 2, 3].find(fits) ?? 4, first = Math.max(0, ticks.indexOf(0));
  const kept = (_, k) => (k - first) % step === 0;
  return {...axis, ticks: ticks.filter(kept), texts: axis.texts.filter(kept)};
}

class Panel {
  constructor(parent, onClick) {
    this.heading = element("h4");
    this.box = element("div", "", "panel");
    const holder = this.holder = element("div", "", "plot");
    this.box.append(this.heading, holder);
    parent.append(this.box);
    const plot = this.plot = Bokeh.Plotting.figure({
      x_range: [0, 1], y_range: [0, 1], tools: [], toolbar_location: null,
      sizing_mode: "stretch_both", outline_line_color: null, lod_threshold: null,
    });
    plot.grid.visible = false;
    this.axes = {x: plot.below[0], y: plot.left[0]};
    for (const axis of Object.values(this.axes)) {
      axis.setv({
        ticker: new Bokeh.FixedTicker(), axis_label_text_font_style: "normal",
        axis_label_text_color: INK, major_label_text_color: INK, axis_label_standoff: 3,
        axis_label_text_font: "system-ui", major_label_text_font: "system-ui", major_tick_in: 0,
      });
    }
    this.sources = GLYPHS.map(([glyph, fields]) => {
      const source = new Bokeh.ColumnDataSource({data: columns([], Object.values(fields))});
      const specs = Object.entries(fields).map(([property, field]) => [property, {field}]);
      plot[glyph]({...Object.fromEntries(specs), source});
      return source;
    });
    this.shown = Bokeh.Plotting.show(plot, holder);
    holder.addEventListener("click", async ({clientX, clientY}) => {
      const {frame} = await this.shown, {left, top} = holder.getBoundingClientRect();
      const [x, y] = [clientX + 0.5 - left, clientY + 0.5 - top]; // the pixel's middle
      if (frame.bbox.contains(x, y)) onClick([frame.x_scale.invert(x), frame.y_scale.invert(y)]);
    });
  }

  draw(panel, margin) {
    this.heading.textContent = panel.heading;
    const rem = parseFloat(getComputedStyle(document.documentElement).fontSize);
    const {clientWidth, clientHeight} = this.holder;
    const longest = Math.max(0, ...panel.x.texts.map(text => text.length));
    panel = {
      ...panel,
      x: thinned(panel.x, (0.5 * longest + 0.6) * rem / (clientWidth - Math.max(margin, 4) * rem)),
      y: thinned(panel.y, rem / (clientHeight - (panel.x.label ? 3 : 1.8) * rem)),
    };
    const frame = JSON.stringify([panel.x, panel.y, margin, rem]);
    if (frame !== this.frame) {
      this.frame = frame;
      this.plot.setv({
        min_border_left: Math.round(margin * rem), outline_line_color: panel.picture ? "#888" : null,
        min_border_right: Math.round(0.25 * rem * (panel.x.texts.at(-1) ?? "").length) + 4,
      });
      for (const [name, axis] of Object.entries(this.axes)) {
        const {low, high, ticks, texts, label} = panel[name];
        this.plot[`${name}_range`].setv({start: low, end: high});
        axis.ticker.ticks = ticks;
        axis.setv({
          // As plain text, or a user's dollar signs would be taken for mathematics.
          axis_label: label ? new Bokeh.PlainText({text: label}) : null,
          major_label_overrides: new Map(ticks.map((tick, k) => [tick, texts[k]])),
          axis_label_text_font_size: `${0.85 * rem}px`, major_label_text_font_size: `${0.8 * rem}px`,
        });
      }
    }
    GLYPHS.forEach(([, fields, rows], k) => {
      this.sources[k].data = columns(rows(panel), Object.values(fields));
    });
  }
}

function legendKey({label, colour, look, ramp}) {
  const key = element("span", label, "key"), sign = element("i", MARKERS[look]?.[1] ?? "", look);
  sign.style.color = colour ?? "";
  if (ramp) sign.style.background = `linear-gradient(to right, ${ramp})`;
  key.prepend(sign);
  return key;
}

class Chart {
  constructor(figure, onSet = () => {}) {
    Object.assign(this, {figure, onSet, panels: []});
    [this.title, this.holder, this.caption] = [element("h3"), element("div", "", "panels"), element("figcaption")];
    this.holder.role = "img";
    figure.append(this.title, this.holder, this.caption);
    addEventListener("resize", () => this.chart && !this.fading && this.draw(this.chart));
  }

  draw(chart) {
    this.chart = chart;
    this.title.textContent = this.holder.ariaLabel = chart.title;
    this.caption.replaceChildren(...chart.legend.map(legendKey), chart.caption);
    this.figure.style.setProperty("--count", chart.panels.length);
    this.figure.style.setProperty("--aspect", chart.aspect ?? 1);
    this.figure.classList.toggle("clickable", "sets" in chart);
    this.holder.hidden = !chart.panels.length;
    while (this.panels.length < chart.panels.length) {
      this.panels.push(new Panel(this.holder, place => this.clicked(place)));
    }
    // Panels above one another begin at the same place.
    const longest = Math.max(0, ...chart.panels.flatMap(each => each.y.texts.map(text => text.length)));
    const margin = chart.panels.length > 1 && longest ? 0.5 * longest + (chart.panels[0].y.label ? 2.2 : 0.8) : 0.3;
    this.panels.forEach((panel, k) => panel.box.hidden = k >= chart.panels.length);
    chart.panels.forEach((panel, k) => this.panels[k].draw(panel, margin));
    clearTimeout(this.fading);
    this.fading = null;
    this.figure.classList.remove("stale", "gone");
  }

  outdate(atOnce = false) {
    this.figure.classList.add("stale");
    if (atOnce) this.figure.classList.add("gone");
    this.fading ??= setTimeout(() => this.figure.classList.add("gone"), LINGER);
  }

  // The start, in whole animals.
  clicked(place) {
    const {sets} = this.chart;
    if (!sets || this.figure.classList.contains("gone")) return;
    const rounded = animals => Number(Math.round(Math.max(0, animals)).toPrecision(3));
    const density = animals => Number((rounded(animals) / sets.size).toPrecision(6));
    this.onSet(Object.fromEntries(sets.keys.map((key, k) => [key, density(place[k])])));
  }
}
