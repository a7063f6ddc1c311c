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

  // Those that are listed stay as they are, and so keep the keyboard's focus.
  listEvents() {
    const list = byId("events"), newest = list.firstChild?.number ?? -1;
    for (const event of this.page.events.filter(({ number }) => number > newest)) {
      const button = element(list, "button", ["alarm", "fault", "note"].includes(event.kind) ? event.kind : "", event.line);
      list.prepend(Object.assign(button, { number: event.number, onclick: () => this.page.show(event) }));
    }
  }
}
