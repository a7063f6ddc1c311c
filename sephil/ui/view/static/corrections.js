// All that the page can save beside the recording: corrected peaks, and an interpretation.
"use strict";

class Corrections {
  #undo = []; // the moves that would take each one back
  #listed = "";
  #stored = null;

  constructor(page) {
    this.page = page;
    byId("correct").onclick = () => this.#switch(!this.isOn);
    addEventListener("keydown", ({ key }) => key === "Escape" && this.isOn && this.#switch(false));
    byId("target").onchange = () => {
      byId("peak").hidden = true;
      page.redraw();
    };
    byId("undo").onclick = async () => {
      if (await this.#send("correct", this.#undo.at(-1))) this.#undo.pop();
      byId("undo").disabled = !this.#undo.length;
    };
    byId("keep").onclick = () => this.#send("interpret", { text: byId("interpretation").value });
  }

  get isOn() {
    return !byId("correcting").hidden;
  }

  get isOfBaseline() {
    return this.isOn && byId("target").value === "baseline";
  }

  async save(move) {
    const answer = await this.#send("correct", move);
    if (answer?.saved) this.#undo.push(answer.undo);
    byId("undo").disabled = !this.#undo.length;
  }

  // What else can be done with the peak that was touched last.
  offer(handles, name) {
    const save = (manual) => async () => {
      await this.page.hold();
      if (handles.target) handles.save(name, null, manual);
    };
    byId("peak").hidden = false;
    setText(byId("peak").firstElementChild, `${handles.panel.trace.name} ${name}`);
    byId("absent").onclick = save(true);
    byId("automatic").onclick = save(false);
  }

  show({ corrections, interpretation }) {
    if (this.#listed !== String(corrections)) {
      this.#listed = String(corrections);
      byId("corrections").replaceChildren();
      for (const line of corrections) element(byId("corrections"), "li", "", line);
      byId("edits").hidden = !corrections.length;
    }
    // A colleague's text does not take the place of one that is being typed.
    const field = byId("interpretation");
    if (field.value === (this.#stored ?? "")) field.value = interpretation;
    this.#stored = interpretation;
  }

  #switch(isOn) {
    byId("correcting").hidden = !isOn;
    byId("correct").setAttribute("aria-pressed", isOn);
    byId("grid").classList.toggle("correcting", isOn);
    this.page.redraw();
  }

  async #send(name, body) {
    try {
      const answer = await ask(name, {}, body);
      tell(answer.saved ? `Saved in ${answer.saved}` : "That peak is automatic already, so nothing was changed.");
      await this.page.poll().catch(() => {});
      return answer;
    } catch (error) {
      tell(`NOT SAVED. ${error.message}`);
      return null;
    }
  }
}
