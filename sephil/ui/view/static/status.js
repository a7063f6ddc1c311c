// Whether what the page shows is the present, and the banners.
"use strict";

const SILENCE_MS = 1400;

class Status {
  constructor(page) {
    Object.assign(this, { page, state: null, heardAt: 0, hasBeenLive: false, error: "" });
    // On its own clock, so that a question that hangs cannot keep the page calm.
    setInterval(() => this.show(), 100);
    document.addEventListener("visibilitychange", () => this.show());
  }

  hear(state) {
    Object.assign(this, { state, heardAt: Date.now(), error: "" });
    this.hasBeenLive ||= state.status === "live";
    this.show();
  }

  fail(error) {
    this.error = error.message;
    this.show();
  }

  show() {
    const { state, page } = this;
    if (!state) return setText(byId("stale"), this.error);
    const why = this.#whyStale(), isLatest = page.heardOf === null;
    // A past moment is no less true for the present being unknown.
    page.mode = !isLatest ? "review" : why ? "stale" : state.status === "live" ? "live" : "review";
    const label = { live: "LIVE", stale: "STALE", review: "REVIEW of" }[page.mode];
    const moment = isLatest && state.status === "ended" ? `the close, ${state.shown}` : state.shown;
    const lines = (urgent) => state.banners.filter((each) => each.urgent === urgent).map(({ line }) => line);
    const urgent = [...state.present.map((line) => `At ${state.now}: ${line}`), ...lines(true)];
    document.body.className = page.mode + (state.monitored ? "" : " unmonitored");
    setText(byId("status"), state.monitored || page.mode !== "review" ? `${label} ${moment}` : "ONE ESTIMATE");
    setText(byId("stale"), why && `STALE: ${why} Nothing here is later than ${state.now}.`);
    setText(byId("alarms"), urgent.map((line) => `▲ ${line}`).join("\n"));
    setText(byId("cautions"), [...lines(false), state.trouble].filter(Boolean).join("\n"));
    document.title = `${why ? "STALE " : ""}${urgent.length ? "▲ ALARM " : ""}${page.layout.file} – sephil`;
    for (const part of [...page.panels, ...page.trends]) part.showState();
  }

  #whyStale() {
    const { status, behind_s } = this.state;
    const over = { ended: "The run has ended.", "cut off": "The run was cut off: it crashed, or was killed." }[status];
    if (this.error || Date.now() - this.heardAt > SILENCE_MS) {
      const why = over && this.hasBeenLive ? over : this.error || "The view's server does not answer.";
      return `${why} To look through the case, run: ${this.page.layout.again}.`;
    }
    if (status === "stalled") return "The recording is not growing, though its run is still there.";
    if (status === "live") return behind_s ? `The analysis is ${Math.round(behind_s)} s behind.` : "";
    return status === "ended" && !this.hasBeenLive ? "" : over;
  }
}

const BADGES = { uncertain: "? uncertain", warning: "! warning", alarm: "▲ ALARM", "no data": "? NO DATA" };

// "ok" is said only of the present, and only while it is known.
function stateInWords({ state, alarm }, mode) {
  const calm = { "not monitored": "one estimate", stale: "stale" }[state] ?? { live: state, review: `was ${state}`, stale: "stale" }[mode];
  return alarm && state !== "alarm" ? `${BADGES.alarm}, ${state}` : BADGES[state] ?? calm;
}
