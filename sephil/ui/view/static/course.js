// The chosen trace over the whole case: two trends and a waterfall, with the events at their times.
"use strict";

const MARKS = { alarm: "▲", note: "N", baseline: "B", fault: "F" };

// Its alarms and baselines, and everybody's notes and faults. Each is made once, so that it keeps the focus.
function drawMarks(page, chart, place) {
  chart.marks ??= new Map();
  for (const event of page.events.filter(({ kind }) => MARKS[kind])) {
    const mark = chart.marks.get(event.number) ?? element(chart.frame, "button", `mark ${event.kind}`, MARKS[event.kind]);
    chart.marks.set(event.number, mark);
    mark.title = event.line;
    mark.onclick = (click) => {
      click.stopPropagation();
      page.goTo(event.time_s);
    };
    if ((event.trace ?? page.chosen) === page.chosen) place(mark, event.time_s);
    else mark.hidden = true;
  }
}

function whyBlank({ changes, baseline }) {
  if (changes[0].some((value) => value !== null)) return "";
  return baseline ? "blank: no sweep has been judged against the baseline" : "blank: there is no baseline to compare with";
}

class Trend {
  constructor(page, number, name) {
    Object.assign(this, { page, number, pointed_s: null, limit: page.layout.limits[number] });
    this.chart = new Chart(byId(name), { bottom: number ? 20 : 6 });
    element(this.chart.frame, "div", "caption first", `${name}, %`);
    this.cursor = element(this.chart.frame, "div", "cursor");
    this.chart.frame.onclick = (event) => page.goTo(this.chart.pointed(event).x);
    this.readout = element(this.chart.frame, "div", "readout");
    this.chart.frame.onpointermove = (event) => this.#point(this.chart.pointed(event).x);
    this.chart.frame.onpointerleave = () => this.#point(null);
  }

  // One question at a time, and then one more if the pointer has moved on.
  async #point(time_s) {
    this.pointed_s = time_s;
    if (time_s !== null && !this.isAsking) {
      this.isAsking = true;
      this.pointed = await ask("readout", { at: time_s, trace: this.page.chosen }).catch(() => null);
      this.isAsking = false;
      if (this.pointed_s !== time_s) this.#point(this.pointed_s);
    }
    this.showState();
  }

  // The chosen panel's own record, unless the pointer is at another moment.
  showState() {
    const { page } = this, pointed = this.pointed_s !== null && this.pointed, data = pointed || page.panels[page.chosen]?.data;
    if (!data) return;
    const parts = [data.changes[this.number], stateInWords(data, pointed ? "review" : page.mode)];
    setText(this.readout, `${data.when}: ${parts.filter(Boolean).join(", ")}`);
  }

  draw({ length_s, ticks, time_s, changes, spans }) {
    const { chart, limit } = this, y = changes[this.number], known = y.filter((value) => value !== null);
    const size = Math.abs(limit), across = [0, length_s];
    const low = Math.min(limit < 0 ? -100 : -size, ...known), high = Math.max(limit < 0 ? size : 2 * size, ...known);
    const areas = Object.entries(spans).flatMap(([state, own]) =>
      own.map(([start_s, width_s]) => ({ ...rectangle(start_s, start_s + width_s, low, high), colour: COLOURS[state] })));
    chart.setRanges(across, [low, high]);
    chart.setTicks("x", ticks);
    chart.setTicks("y", [0, limit].map((value) => [value, String(value)]));
    chart.draw([
      { x: across, y: [0, 0], colour: COLOURS.ink, dash: "dashed" },
      { x: across, y: [limit, limit], colour: COLOURS.alarm, dash: "dotted" },
      { x: time_s, y, colour: COLOURS.estimate, width: 1.6 },
    ], areas);
    if (!this.number) drawMarks(this.page, chart, (mark, time_s) => chart.place(mark, time_s, high));
  }

  showMoment(time_s) {
    this.chart.place(this.cursor, time_s ?? NaN);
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
