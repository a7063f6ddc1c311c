// One trace's panel: its state, its measures, and its waveforms.
"use strict";

const CURSOR_STEPS = 100; // across a panel, by the arrow keys

class Panel {
  constructor(page, at, column, row, node) {
    Object.assign(this, { page, at, column, row, node, trace: page.layout.traces[at], replicates: [] });
    this.sides = `${column.pair} ${row}`;
    const head = element(node, "div", "head");
    this.badge = element(head, "span", "badge");
    element(head, "b", "", ` ${this.trace.channel} `);
    this.detail = element(head, "span", "faint");
    this.said = element(node, "div", "said");
    this.before = element(node, "div", "said before faint");
    this.byHand = element(node, "div", "said by-hand");
    this.chart = new Chart(element(node, "div"));
    const { frame } = this.chart;
    element(frame, "div", "caption first", "µV");
    element(frame, "div", "caption", "ms");
    [this.cursor, this.span, this.readout] = ["cursor", "span", "readout"].map((name) => element(frame, "div", name));
    this.cursor.hidden = this.span.hidden = true;
    this.peaks = new PeakHandles(page, this);
    node.addEventListener("pointerdown", () => page.choose(at), { capture: true });
    node.tabIndex = 0;
    node.setAttribute("aria-label", `${this.trace.name}. Enter chooses it. Arrows move the cursor; + and - zoom, and 0 goes back.`);
    node.onkeydown = (event) => event.target === node && this.#press(event);
    frame.addEventListener("pointermove", (event) => page.pointAt(this.chart.pointed(event).x));
    new ResizeObserver(([{ contentRect }]) => {
      this.pixels = contentRect.width;
      this.draw();
    }).observe(frame);
    frame.ondblclick = () => page.zoomTo(this, null);
    // A swipe only scrolls.
    onDrag(frame, { moved: (...at) => this.#mark(...at), dropped: (...at) => this.#zoom(...at), byTouch: false });
  }

  update(data) {
    const key = JSON.stringify([data.time_s, data.state, data.top_uv, data.said, data.detail, data.peaks, data.baseline?.said, data.by_hand]);
    this.data = data;
    if (key !== this.key) this.draw();
    this.key = key;
  }

  showState() {
    const { data, page: { mode } } = this;
    if (!data) return;
    const outlook = mode !== "stale" && data.outlook;
    setText(this.badge, stateInWords(data, mode));
    // A narrow panel cuts this line short, so what matters most comes first.
    setText(this.detail, [data.detail, outlook, `${this.trace.level}, ${data.sweeps} sweeps`].filter(Boolean).join("; "));
    this.badge.className = `badge ${(data.alarm ? "alarm" : data.state).replace(" ", "-")}`;
    this.node.classList.toggle("alarm", data.alarm);
  }

  draw() {
    if (!this.data) return;
    const { data, chart, trace } = this, top = data.top_uv / byId("gain").value;
    setText(this.said, data.said || "–");
    setText(this.byHand, data.by_hand);
    this.node.title = [trace.name, data.detail, data.said, data.baseline?.said].filter(Boolean).join("\n");
    setText(this.before, data.baseline?.said ?? "no baseline");
    if (this.node.hidden) return;
    chart.setRanges(this.page.timeRange(this), byId("negative").checked ? [top, -top] : [-top, top]);
    chart.setTicks("y", [-top, 0, top].map((value) => [value, String(+value.toPrecision(2))]));
    chart.draw(this.#lines(), this.#areas(top));
    this.peaks.draw();
    this.showCursor();
  }

  showCursor() {
    const { time_ms } = this.trace, ms = this.page.cursorMs;
    const isInside = ms >= time_ms[0] && ms <= time_ms.at(-1) && this.data?.wave.length > 0;
    const row = nearest(time_ms, ms);
    this.chart.place(this.cursor, isInside ? time_ms[row] : NaN);
    setText(this.readout, this.cursor.hidden ? "" : `${time_ms[row].toFixed(1)} ms, ${this.data.wave[row].toFixed(2)} µV`);
  }

  #lines() {
    const { data } = this, [odd, even] = byId("replicates").checked ? this.replicates : [];
    const lines = [
      { y: odd, colour: COLOURS.odd, alpha: 0.55 },
      { y: even, colour: COLOURS.even, alpha: 0.55 },
      { y: byId("average").checked && data.average, colour: COLOURS.average, alpha: 0.7 },
      { y: data.baseline?.wave, colour: COLOURS.ink, width: 1.3, dash: "dashed" },
      { y: data.wave, colour: COLOURS.estimate, width: 2.2, dash: data.solid ? "solid" : "dotted" },
    ];
    const { time_ms } = this.trace, x = this.#thinned(time_ms);
    const zero = { x: [time_ms[0], time_ms.at(-1)], y: [0, 0], colour: COLOURS.rule };
    return [zero, ...lines.filter(({ y }) => y?.length).map((line) => ({ ...line, x, y: this.#thinned(line.y) }))];
  }

  #areas(top) {
    const { time_ms } = this.trace, { band, artifact_until_ms } = this.data, areas = [];
    if (artifact_until_ms > time_ms[0]) {
      areas.push({ ...rectangle(time_ms[0], artifact_until_ms, -top, top), colour: COLOURS.average });
    }
    if (band.length === 2) {
      const around = (there, back) => this.#thinned(there).concat(this.#thinned(back).reverse());
      areas.push({ x: around(time_ms, time_ms), y: around(...band), colour: COLOURS.estimate });
    }
    return areas;
  }

  // About a sample for each pixel.
  #thinned(values) {
    const { start, end } = this.chart.figure.x_range, [first, second] = this.trace.time_ms;
    const step = Math.max(Math.round((end - start) / (second - first) / (this.pixels || Infinity)), 1);
    return values.filter((_, row) => row % step === 0);
  }

  #press(event) {
    const { page } = this, [from, to] = page.timeRange(this), width = to - from;
    const ms = page.cursorMs >= from && page.cursorMs <= to ? page.cursorMs : this.data.peaks[0]?.ms ?? from;
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key], factor = { "+": 0.5, "=": 0.5, "-": 2 }[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (step) page.pointAt(clamp(ms + step * width / CURSOR_STEPS, from, to));
    else if (factor && factor * width >= 1) page.zoomTo(this, [ms - factor * (ms - from), ms + factor * (to - ms)]);
    else if (event.key === "Enter" || event.key === " ") page.choose(this.at);
    else if (event.key === "0") page.zoomTo(this, null);
    else return;
    event.preventDefault();
  }

  #mark(event, down) {
    const [from, to] = [event, down].map((each) => this.chart.pointed(each).x).sort((a, b) => a - b);
    const { start, end } = this.chart.figure.x_range;
    this.chart.place(this.span, from);
    this.span.style.width = `${100 * (to - from) / (end - start)}%`;
    return [from, to];
  }

  #zoom(event, down, isDone) {
    const [from, to] = this.#mark(event, down);
    this.span.hidden = true;
    if (isDone && to - from >= 1) this.page.zoomTo(this, [from, to]);
  }
}
