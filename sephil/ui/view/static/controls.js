// The bar of controls, and the list of events. None of them reaches the run.
"use strict";

const STEP_S = 2;

class Controls {
  constructor(page) {
    this.page = page;
    byId("negative").checked = page.layout.negative_up;
    for (const id of ["gain", "negative", "average", "replicates"]) {
      byId(id).onchange = () => page.redraw();
    }
    byId("base").onchange = () => {
      page.zooms.clear();
      page.redraw();
    };
    byId("enlarge").onchange = () => page.arrange();
    const step = (seconds) => () => page.goTo((page.at ?? page.status.state.now_s) + seconds);
    byId("earlier").onclick = step(-STEP_S);
    byId("later").onclick = step(STEP_S);
    byId("latest").onclick = () => page.goTo(null);
    byId("picture").onclick = () => savePicture(page);
    byId("time").onkeydown = async ({ key, target }) => {
      if (key !== "Enter") return;
      try {
        await page.goTo((await ask("moment", { text: target.value })).time_s);
        tell("");
      } catch (error) {
        tell(error.message);
      }
    };
  }

  listEvents(events) {
    const list = document.createDocumentFragment();
    for (const event of events.toReversed()) {
      const isMarked = ["alarm", "fault", "note"].includes(event.kind);
      element(list, "button", isMarked ? event.kind : "", event.line).onclick = () => {
        if (event.trace !== null) this.page.choose(event.trace);
        this.page.goTo(event.time_s);
      };
    }
    byId("events").replaceChildren(list);
  }
}
