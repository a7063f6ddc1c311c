// The chosen trace over the whole case: two trends and a waterfall, with the events at their times.
"use strict";

const MARKS = { alarm: "▲", note: "N", baseline: "B", fault: "F" };
const SHADED = ["warning", "alarm", "no data"];

// Its alarms and baselines, and everybody's notes and faults.
function drawMarks(page, chart, place) {
  chart.frame.querySelectorAll(".mark").forEach((node) => node.remove());
  for (const event of page.events) {
    if (!MARKS[event.kind] || (event.trace ?? page.chosen) !== page.chosen) continue;
    const mark = element(chart.frame, "button", `mark ${event.kind}`, MARKS[event.kind]);
    mark.title = event.line;
    mark.onclick = (click) => {
      click.stopPropagation();
      page.goTo(event.time_s);
    };
    place(mark, event.time_s);
  }
}

function whyBlank({ changes, baseline }) {
  if (changes[0].some((value) => value !== null)) return "";
  return baseline ? "blank: no sweep has been judged against the baseline" : "blank: there is no baseline to compare with";
}

class Trend {
  constructor(page, number, name) {
    Object.assign(this, { page, number, limit: page.layout.limits[number] });
    this.chart = new Chart(byId(name), { bottom: number ? 20 : 6 });
    element(this.chart.frame, "div", "caption first", `${name}, %`);
    this.cursor = element(this.chart.frame, "div", "cursor");
    this.chart.frame.onclick = (event) => page.goTo(this.chart.pointed(event).x);
    this.readout = element(this.chart.frame, "div", "readout");
    this.chart.frame.onpointermove = (event) => this.#read(this.chart.pointed(event).x);
    this.chart.frame.onpointerleave = () => this.#read(page.at);
  }

  #read(time_s) {
    const { course } = this.page;
    if (!course) return;
    const bin = Math.min(Math.floor((time_s ?? Infinity) / course.width_s), course.states.length - 1);
    const value = course.changes[this.number][bin], state = course.states[bin] || "nothing recorded";
    const why = ["ok", "warning", "alarm"].includes(state) ? "too small to measure" : state;
    const change = value === null ? why : `${value > 0 ? "+" : ""}${Math.round(value) || 0}%, ${state}`;
    setText(this.readout, `${course.times[bin]}: ${change}`);
  }

  draw({ length_s, ticks, width_s, changes, states }) {
    const { chart, limit } = this, y = changes[this.number], known = y.filter((value) => value !== null);
    const size = Math.abs(limit), across = [0, length_s];
    const low = Math.min(limit < 0 ? -100 : -size, ...known), high = Math.max(limit < 0 ? size : 2 * size, ...known);
    const areas = [];
    states.forEach((state, first) => {
      if (!SHADED.includes(state) || states[first - 1] === state) return;
      let stop = first;
      while (states[stop] === state) stop++;
      areas.push({ ...rectangle(first * width_s, stop * width_s, low, high), colour: COLOURS[state] });
    });
    chart.setRanges(across, [low, high]);
    chart.setTicks("x", ticks);
    chart.setTicks("y", [0, limit].map((value) => [value, String(value)]));
    chart.draw([
      { x: across, y: [0, 0], colour: COLOURS.ink, dash: "dashed" },
      { x: across, y: [limit, limit], colour: COLOURS.alarm, dash: "dotted" },
      { x: y.map((_, bin) => (bin + 0.5) * width_s), y, colour: COLOURS.estimate, width: 1.6 },
    ], areas);
    if (!this.number) drawMarks(this.page, chart, (mark, time_s) => chart.place(mark, time_s, high));
  }

  showMoment(time_s) {
    this.chart.place(this.cursor, time_s ?? NaN);
    this.#read(time_s);
  }
}

// Time runs downward, under the first baseline.
class Waterfall {
  constructor(page) {
    this.page = page;
    this.chart = new Chart(byId("waterfall"), { left: 58 });
    this.cursor = element(this.chart.frame, "div", "cursor across");
    this.chart.frame.onclick = (event) => {
      // A click means the nearest line, and not the moment just before it.
      const { y } = this.chart.pointed(event), times = (page.course?.waterfall ?? []).map(({ time_s }) => time_s);
      const [closest] = times.sort((a, b) => Math.abs(a - y) - Math.abs(b - y));
      page.goTo(Math.abs(closest - y) < page.course?.length_s / 24 ? closest : y);
    };
  }

  draw({ length_s, ticks, waterfall, baseline }) {
    const { chart, page } = this, panel = page.panels[page.chosen], x = panel.trace.time_ms;
    const unit_s = length_s / 12, baseline_s = -1.6 * unit_s, unit_uv = panel.data.top_uv / byId("gain").value;
    const upward = (byId("negative").checked ? 1 : -1) * unit_s / unit_uv;
    const line = (wave, time_s) => ({ x, y: wave.map((uv) => time_s + upward * uv) });
    const lines = waterfall.map(({ wave, time_s, state, present }) => ({
      ...line(wave, time_s), colour: COLOURS[state] ?? COLOURS.estimate,
      width: state === "alarm" ? 2.2 : 1, dash: present || state !== "acquiring" ? "solid" : "dotted",
      alpha: state === "acquiring" ? 0.45 : 1,
    }));
    if (baseline) lines.push({ ...line(baseline, baseline_s), colour: COLOURS.ink, width: 1.6, dash: "dashed" });
    const across = page.timeRange(panel);
    chart.setRanges(across, [length_s + unit_s, baseline_s - unit_s]);
    chart.setTicks("y", [...(baseline ? [[baseline_s, "baseline"]] : []), ...ticks]);
    chart.draw(lines);
    setText(byId("fall").querySelector(".faint"), panel.trace.name);
    drawMarks(page, chart, (mark, time_s) => chart.place(mark, across[0] + (across[1] - across[0]) / 40, time_s));
  }

  showMoment(time_s) {
    this.chart.place(this.cursor, undefined, time_s ?? 0);
    this.cursor.hidden = time_s === null;
  }
}
