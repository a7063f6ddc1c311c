// The handles of a panel's peaks, which are dragged, or moved with the arrow keys, to correct them.
"use strict";

class PeakHandles {
  constructor(page, panel) {
    Object.assign(this, { page, panel, handles: new Map(), dragged: null });
  }

  // The estimate, or its baseline.
  get target() {
    return this.page.corrections.isOfBaseline ? this.panel.data.baseline : this.panel.data;
  }

  draw() {
    const { chart } = this.panel, peaks = this.target?.peaks ?? [];
    for (const [name, handle] of this.handles) handle.hidden ||= !peaks.some((peak) => peak.name === name);
    peaks.forEach((peak, number) => {
      const handle = this.handles.get(peak.name) ?? this.#make(peak.name);
      if (handle === this.dragged) return;
      handle.disabled = !this.page.corrections.isOn;
      const isMissing = peak.ms === null, { start, end } = chart.figure.x_range;
      handle.className = `handle${peak.manual ? " manual" : ""}${isMissing ? " missing" : ""}`;
      setText(handle.firstChild, peak.name + (isMissing ? "?" : "") + (peak.manual ? " manual" : ""));
      // One that was not found waits at the top, from where it can be dragged.
      if (isMissing) chart.place(handle, start + (0.3 + 0.25 * number) * (end - start), chart.figure.y_range.end);
      else chart.place(handle, peak.ms, peak.uv);
    });
  }

  save(name, toMs, manual = true) {
    return this.page.corrections.save(() => this.target && {
      trace: this.panel.at, peak: name, time_s: this.target.time_s, latency_ms: toMs(), manual,
      baseline: this.target !== this.panel.data,
    });
  }

  #make(name) {
    const { chart, trace } = this.panel, handle = element(chart.frame, "button", "handle");
    const rowAt = (event) => nearest(trace.time_ms, chart.pointed(event).x);
    element(handle, "span");
    handle.title = `Drag to correct ${name}`;
    handle.onfocus = () => this.page.corrections.offer(this, name);
    handle.onkeydown = ({ key }) => {
      const step = { ArrowLeft: -1, ArrowRight: 1 }[key], { time_ms } = trace;
      const row = () => nearest(time_ms, this.target.peaks.find((peak) => peak.name === name).ms ?? time_ms[0]);
      if (step) this.save(name, () => time_ms[clamp(row() + step, 0, time_ms.length - 1)]);
    };
    onDrag(handle, {
      moved: (event) => {
        if (!this.dragged) this.holding = this.page.hold();
        this.dragged = handle;
        this.page.corrections.offer(this, name);
        chart.place(handle, trace.time_ms[rowAt(event)], this.target.wave[rowAt(event)]);
      },
      dropped: async (event, down, isDone) => {
        await this.holding;
        if (isDone) await this.save(name, () => trace.time_ms[rowAt(event)]);
        this.dragged = null;
        this.draw();
      },
    });
    this.handles.set(name, handle);
    return handle;
  }
}
