// The plain average over the scalp, at the cursor's latency.
"use strict";

const NAME_ROOM = 0.3;
// Blue is negative, and red is positive.
const SCALP_COLOURS = [
  "#2166ac", "#4393c3", "#92c5de", "#d1e5f0", "#f7f7f7", "#fddbc7", "#f4a582", "#d6604d", "#b2182b",
];

class ScalpMap {
  constructor(page, cap) {
    Object.assign(this, { page, cap, averages: { waves: [] } });
    byId("cap").hidden = false;
    const chart = this.chart = new Chart(byId("scalp"), { left: 0, bottom: 0, axes: false });
    const { extent } = cap, angles = Array.from({ length: 61 }, (_, step) => step * Math.PI / 30);
    this.colours = new Bokeh.LinearColorMapper({ palette: SCALP_COLOURS, low: -1, high: 1, nan_color: "#0000" });
    this.source = new Bokeh.ColumnDataSource({ data: { image: [] } });
    chart.figure.image({
      image: { field: "image" }, source: this.source, color_mapper: this.colours, level: "image",
      x: -extent, y: -extent, dw: 2 * extent, dh: 2 * extent,
    });
    const [x, y] = [0, 1].map((axis) => cap.places.map((place) => place[axis]));
    chart.figure.scatter({ x, y, size: 2, color: COLOURS.ink });
    chart.setRanges([-extent, extent], [-extent, extent]);
    // A dense cap has room only for some names. Each of the rest shows under the pointer.
    const named = [];
    cap.names.forEach((name, lead) => {
      const hasRoom = named.every((other) => Math.hypot(x[other] - x[lead], y[other] - y[lead]) > NAME_ROOM);
      if (hasRoom) named.push(lead);
      const label = element(chart.frame, "span", hasRoom ? "electrode" : "electrode crowded", name);
      chart.place(label, x[lead], y[lead]);
    });
    chart.draw([
      { x: angles.map(Math.cos), y: angles.map(Math.sin), colour: COLOURS.ink },
      { x: [-0.13, 0, 0.13], y: [0.99, 1.15, 0.99], colour: COLOURS.ink },
    ]);
  }

  // Without a cursor in the window, it shows the first peak. The scale is that of the largest value.
  draw() {
    const { cap, page, averages: { waves, sweeps } } = this, panel = page.panels[page.chosen];
    const { time_ms } = panel.trace, caption = byId("cap").querySelector(".faint");
    const ms = panel.cursor.hidden ? panel.data.peaks[0]?.ms : page.cursorMs;
    if (!waves.length || typeof ms !== "number" || waves[0][nearest(time_ms, ms)] === null) {
      this.source.data = { image: [] };
      return setText(caption, waves.length ? "point at a waveform" : "no sweeps");
    }
    const row = nearest(time_ms, ms), values = waves.map((wave) => wave[row]);
    const top = Math.max(...values.map(Math.abs), panel.data.top_uv / 2);
    const pixels = cap.weights.map((weights) =>
      weights?.reduce((sum, weight, lead) => sum + weight * values[lead], 0) ?? NaN);
    this.colours.setv({ low: -top, high: top });
    const { ndarray } = Bokeh.require("core/util/ndarray");
    this.source.data = { image: [ndarray(pixels, { dtype: "float64", shape: [cap.pixels, cap.pixels] })] };
    setText(caption, `at ${time_ms[row].toFixed(1)} ms: red +${top.toFixed(1)} µV, blue −; average of ${sweeps}`);
  }
}
