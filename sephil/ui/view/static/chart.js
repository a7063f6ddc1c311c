// A Bokeh plot of lines and areas, under a frame that takes the pointer and holds plain elements.
"use strict";

const COLOURS = {
  estimate: "#0b57b8", ink: "#1c2430", average: "#6d7580", odd: "#e08a1e", even: "#2f9e77",
  rule: "#d8dde4", alarm: "#c2120f", warning: "#e0a800", uncertain: "#e0a800", "no data": "#6b2190",
};

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const numbers = (values) => new Float64Array(values.map((value) => value ?? NaN));
const nearest = (axis, value) =>
  clamp(Math.round((value - axis[0]) / (axis[1] - axis[0])), 0, axis.length - 1);

// All text goes in as text, so that a label or a note can never be markup.
function element(parent, tag, className = "", text = "") {
  const made = Object.assign(document.createElement(tag), { className, textContent: text });
  parent.append(made);
  return made;
}

function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

class Chart {
  constructor(node, { left = 40, bottom = 20, axes = true } = {}) {
    const top = axes ? 6 : 0, right = axes ? 8 : 0;
    node.classList.add("chart");
    const canvas = element(node, "div", "canvas");
    canvas.inert = true; // or Bokeh would keep the Tab key for itself
    this.frame = element(node, "div", "frame");
    this.frame.style.inset = `${top}px ${right}px ${bottom}px ${left}px`;
    this.figure = Bokeh.Plotting.figure({
      tools: [], toolbar_location: null, sizing_mode: "stretch_both", outline_line_color: null,
      x_range: [0, 1], y_range: [0, 1], background_fill_color: null, border_fill_color: null,
      min_border_top: top, min_border_right: right, min_border_bottom: bottom, min_border_left: left,
    });
    this.axes = { x: this.figure.below[0], y: this.figure.left[0] };
    for (const axis of Object.values(this.axes)) {
      axis.setv({
        visible: axes, axis_line_color: COLOURS.rule, major_tick_line_color: COLOURS.rule,
        major_tick_in: 0, major_tick_out: 3, minor_tick_line_color: null, major_label_standoff: 2,
        major_label_text_font_size: "10px", major_label_text_color: "#66707d",
      });
    }
    this.axes.x.visible = bottom > 10;
    this.figure.center = []; // no grid, which is slow to paint
    this.areas = this.#glyphs("patches", ["xs", "ys", "fill_color", "fill_alpha"], { line_color: null });
    this.lines = this.#glyphs("multi_line", ["xs", "ys", "line_color", "line_width", "line_alpha", "line_dash"]);
    this.ticks = {};
    this.show = async () => { this.view = await Bokeh.Plotting.show(this.figure, canvas); };
  }

  #glyphs(kind, names, fixed = {}) {
    const source = new Bokeh.ColumnDataSource({ data: Object.fromEntries(names.map((name) => [name, []])) });
    this.figure[kind]({ source, ...Object.fromEntries(names.map((name) => [name, { field: name }])), ...fixed });
    return source;
  }

  setRanges([left, right], [bottom, top]) {
    this.figure.x_range.setv({ start: left, end: right });
    this.figure.y_range.setv({ start: bottom, end: top });
  }

  // Each tick is a value and its label.
  setTicks(side, ticks) {
    if (this.ticks[side] === String(ticks)) return;
    this.ticks[side] = String(ticks);
    const ticker = new Bokeh.FixedTicker({ ticks: ticks.map(([value]) => value) });
    this.axes[side].setv({ ticker, major_label_overrides: new Map(ticks) });
  }

  draw(lines, areas = []) {
    const column = (items, name, usual) => items.map((each) => each[name] ?? usual);
    const places = (items) => ({
      xs: items.map(({ x }) => numbers(x)), ys: items.map(({ y }) => numbers(y)),
    });
    this.areas.data = {
      ...places(areas), fill_color: column(areas, "colour"), fill_alpha: column(areas, "alpha", 0.17),
    };
    this.lines.data = {
      ...places(lines), line_color: column(lines, "colour"), line_width: column(lines, "width", 1),
      line_alpha: column(lines, "alpha", 1), line_dash: column(lines, "dash", "solid"),
    };
  }

  // Puts an element at a value of x, of y, or of both. It is hidden if x is out of the range.
  place(node, x, y) {
    const share = (value, { start, end }) => (value - start) / (end - start);
    if (x !== undefined) {
      const across = share(x, this.figure.x_range);
      node.style.left = `${100 * across}%`;
      node.hidden = !(across >= 0 && across <= 1);
    }
    if (y !== undefined) node.style.top = `${100 * (1 - clamp(share(y, this.figure.y_range), 0, 1))}%`;
  }

  pointed(event) {
    const box = this.frame.getBoundingClientRect();
    const value = (share, { start, end }) => start + clamp(share, 0, 1) * (end - start);
    return {
      x: value((event.clientX - box.left) / box.width, this.figure.x_range),
      y: value((box.bottom - event.clientY) / box.height, this.figure.y_range),
    };
  }
}

const rectangle = (left, right, bottom, top) =>
  ({ x: [left, right, right, left], y: [bottom, bottom, top, top] });

// Calls `moved` while the pointer is dragged, and `dropped` only if it was moved at all.
function onDrag(node, { moved, dropped, byTouch = true }) {
  node.addEventListener("pointerdown", (down) => {
    if (down.button !== 0 || (down.pointerType === "touch" && !byTouch)) return;
    down.stopPropagation();
    const drag = new AbortController(), { signal } = drag;
    let hasMoved = false;
    addEventListener("pointermove", (event) => {
      hasMoved ||= Math.abs(event.clientX - down.clientX) > 3;
      if (hasMoved) moved(event, down);
    }, { signal });
    for (const end of ["pointerup", "pointercancel"]) {
      addEventListener(end, (event) => {
        drag.abort();
        if (hasMoved) dropped(event, down, end === "pointerup");
      }, { signal });
    }
  });
}
