// The page: asks the server again and again, and hands the answers to its parts.
"use strict";

const POLL_MS = 20, IDLE_POLL_MS = 250, DETAILS_MS = 2000;
const TOKEN = new URLSearchParams(location.search).get("token");
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

async function ask(name, values = {}, body = undefined) {
  const given = Object.entries({ token: TOKEN, ...values }).filter(([, value]) => value !== null);
  const options = body ? { method: "POST", body: JSON.stringify(body) } : {};
  const response = await fetch(`${name}?${new URLSearchParams(given)}`, options).catch(() => {
    throw new Error("The view's server does not answer.");
  });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

const tell = (text) => setText(byId("message"), text);

class Page {
  at = null; // the moment on show, in seconds; null follows the recording
  heardOf = null; // the moment of the last answer
  mode = "review"; // or "live", or "stale"
  cursorMs = NaN;
  panels = [];
  trends = [];
  events = [];
  zooms = new Map(); // for each level of a pair of limbs
  #version = "";
  #asked = 0;
  #taken = 0; // answers may come out of order
  #eventCount = 0;
  #details = { key: "", at: 0 };

  async start() {
    this.status = new Status(this);
    this.layout = await ask("layout");
    setText(byId("file"), [this.layout.subject, this.layout.file].filter(Boolean).join(" · "));
    this.controls = new Controls(this);
    this.corrections = new Corrections(this);
    this.#makeGrid();
    this.trends = [new Trend(this, 0, "amplitude"), new Trend(this, 1, "latency")];
    this.courses = [...this.trends, new Waterfall(this)];
    const place = readAddress(this);
    this.at = place.at;
    this.choose(place.trace);
    await Promise.all([this.poll(), ...[...this.panels, ...this.courses].map(({ chart }) => chart.show())]);
    addEventListener("hashchange", () => {
      const { at, trace } = readAddress(this);
      this.goTo(at);
      this.choose(trace);
      this.arrange();
      this.redraw();
    });
    this.#repeat(() => this.poll());
    this.#repeat(() => this.#fetchDetails());
  }

  // Without an answer, the page stays at the moment that it has.
  async goTo(time_s) {
    this.at = time_s === null ? null : clamp(time_s, 0, this.status.state.now_s);
    try {
      await this.poll();
    } catch (error) {
      this.at = this.heardOf;
      this.status.fail(error);
    }
    for (const course of this.courses) course.showMoment(this.at);
    writeAddress(this);
  }

  // Only a stored estimate can be corrected, so a live page stops at the last one.
  async hold() {
    const { status, now_s } = this.status.state;
    if (this.at === null && status === "live" && !this.corrections.isOfBaseline) await this.goTo(now_s);
  }

  choose(at) {
    if (at === this.chosen) return;
    Object.assign(this, { chosen: at, course: null });
    if (this.scalp) this.scalp.averages = { waves: [] };
    for (const panel of this.panels) panel.node.classList.toggle("chosen", panel.at === at);
    this.arrange();
  }

  show({ trace, time_s }) {
    if (trace !== null) this.choose(trace);
    this.goTo(time_s);
  }

  pointAt(ms) {
    this.cursorMs = ms;
    for (const panel of this.panels) panel.showCursor();
    this.scalp?.draw();
  }

  zoomTo(panel, range) {
    this.zooms.delete(panel.sides);
    const [start, end] = this.timeRange(panel);
    if (range) this.zooms.set(panel.sides, range.map((ms) => clamp(ms, start, end)));
    this.redraw();
  }

  // Left and right share it. A chosen time base is the same for every level.
  timeRange({ sides }) {
    const times = this.panels.filter((each) => each.sides === sides).map(({ trace }) => trace.time_ms);
    const whole = [Math.min(...times.map((each) => each[0])), Math.max(...times.map((each) => each.at(-1)))];
    return this.zooms.get(sides) ?? (byId("base").value ? [0, +byId("base").value] : whole);
  }

  // Enlarged, the grid has only the chosen trace and its other side.
  arrange() {
    const { column, row } = this.panels[this.chosen], isEnlarged = byId("enlarge").checked;
    const columns = this.layout.columns.filter((each) => !isEnlarged || each.pair === column.pair);
    const rows = isEnlarged ? 1 : column.cells.length;
    byId("grid").style.gridTemplate =
      `auto repeat(${rows}, minmax(116px, 1fr)) / repeat(${columns.length}, minmax(190px, 1fr))`;
    for (const [each, heading] of this.headings) heading.hidden = !columns.includes(each);
    for (const panel of this.panels) {
      panel.node.hidden = !columns.includes(panel.column) || (isEnlarged && panel.row !== row);
      panel.node.style.gridArea = `${isEnlarged ? 2 : panel.row + 2} / ${columns.indexOf(panel.column) + 1}`;
    }
    writeAddress(this);
  }

  redraw() {
    writeAddress(this);
    for (const panel of this.panels) panel.draw();
    this.#drawCourse();
  }

  #makeGrid() {
    const grid = byId("grid");
    this.headings = this.layout.columns.map((column) => [column, element(grid, "div", "site", column.site)]);
    for (const column of this.layout.columns) {
      column.cells.forEach((at, row) => {
        if (at !== null) this.panels[at] = new Panel(this, at, column, row, element(grid, "div", "panel"));
      });
    }
  }

  async #repeat(work) {
    for (;;) {
      await work().catch((error) => this.status.fail(error));
      await pause(this.status.state.status === "ended" ? IDLE_POLL_MS : POLL_MS);
    }
  }

  async poll() {
    const asked = ++this.#asked, { at } = this;
    const state = await ask("state", { at, known: this.#version });
    if (at === this.at && asked > this.#taken) {
      this.#taken = asked;
      if (at !== this.heardOf) for (const panel of this.panels) panel.replicates = [];
      this.heardOf = at;
      this.#take(state);
    }
  }

  #take(state) {
    if (state.panels) {
      this.#version = state.version;
      state.panels.forEach((data, at) => this.panels[at].update(data));
    }
    this.corrections.show(state);
    this.status.hear(state);
  }

  // What costs more is asked for in small parts, between which the estimates go on.
  async #fetchDetails() {
    const { heardOf: at, chosen: trace, status: { state } } = this, key = `${at} ${trace} ${state.events}`;
    const version = `${this.#version} ${state.now_s}`, last = this.#details;
    if (key === last.key && (version === last.version || Date.now() - last.at < DETAILS_MS)) return;
    if (state.events !== this.#eventCount) {
      this.events = await ask("events");
      this.controls.listEvents();
      this.#eventCount = state.events;
    }
    const course = await ask("course", { trace });
    if (trace !== this.chosen) return;
    this.course = course;
    this.#drawCourse();
    for (const panel of this.panels) {
      const replicates = await ask("replicates", { at, trace: panel.at });
      if (at !== this.heardOf || trace !== this.chosen) return;
      panel.replicates = replicates;
      // The next estimate will draw them soon enough.
      if (this.mode !== "live") panel.draw();
    }
    await this.#fetchScalp(at, trace);
    this.#details = { key, version, at: Date.now() };
  }

  async #fetchScalp(at, trace) {
    if (this.scalp === undefined) {
      const cap = await ask("cap");
      this.scalp = cap && new ScalpMap(this, cap);
      await this.scalp?.chart.show();
    }
    const averages = this.scalp && await ask("scalp", { at, trace });
    if (averages && trace === this.chosen) {
      this.scalp.averages = averages;
      this.scalp.draw();
    }
  }

  #drawCourse() {
    if (!this.course) return;
    setText(byId("chosen"), this.panels[this.chosen].trace.name);
    setText(byId("why"), whyBlank(this.course) || "a click goes to that moment");
    for (const part of this.courses) {
      part.draw(this.course);
      part.showMoment(this.at);
    }
  }
}

var page = new Page();
page.start().catch((error) => { page.status.error = `The view could not start: ${error.message}`; });
