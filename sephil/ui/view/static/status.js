// Whether what the page shows is the present, and the banners that say so.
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
    const why = this.#whyStale(), isLive = state.status === "live" && page.at === null;
    const mode = why ? "stale" : isLive ? "live" : "review";
    const moment = page.at === null && state.status === "ended" ? `the close, ${state.shown}` : state.shown;
    const when = state.status === "live" && !why ? "" : `At ${state.now}: `;
    document.body.className = mode;
    const isMissing = why && page.at !== page.heardOf;
    const label = { live: "LIVE", stale: "STALE", review: "REVIEW of" }[mode];
    if (isMissing) page.clear();
    setText(byId("status"), isMissing ? "NO DATA for that moment" : `${label} ${moment}`);
    setText(byId("stale"), why && `STALE: ${why} Nothing here is later than ${state.now}.`);
    setText(byId("alarms"), state.alarms.map((line) => `▲ ${when}${line}`).join("\n"));
    setText(byId("cautions"), state.cautions.map((line) => when + line).join("\n"));
    document.title = `${why ? "STALE " : ""}${state.alarms.length ? "▲ ALARM " : ""}${page.layout.file} – sephil`;
    // A past moment is no less true for the present being unknown.
    for (const panel of page.panels) panel.showState(why && page.at !== null ? "review" : mode);
  }

  #whyStale() {
    if (this.error) return this.error;
    if (Date.now() - this.heardAt > SILENCE_MS) return "The view's server does not answer.";
    if (this.state.status === "stalled") return "The recording is not growing.";
    if (this.state.status === "live" && this.state.behind_s) return `The analysis is ${Math.round(this.state.behind_s)} s behind.`;
    return this.state.status === "ended" && this.hasBeenLive ? "The recording has ended." : "";
  }
}
