// All that the page can save beside the recording: corrected peaks, and an interpretation.
"use strict";

class Corrections {
  #undo = []; // the moves that would take each one back
  #listed = "";
  #stored = ""; // the interpretation that is being edited
  #queue = Promise.resolve();

  constructor(page) {
    this.page = page;
    byId("correct").onclick = () => this.#switch(!this.isOn);
    addEventListener("keydown", ({ key }) => key === "Escape" && this.isOn && this.#switch(false));
    byId("target").onchange = () => {
      byId("peak").hidden = true;
      page.redraw();
    };
    byId("undo").onclick = () => this.#inTurn(async () => {
      if (this.#undo.length && await this.#send("correct", this.#undo.at(-1))) this.#undo.pop();
    });
    byId("keep").onclick = () => this.#inTurn(async () => {
      await this.#send("interpret", { text: byId("interpretation").value, before: this.#stored });
      // After a refusal the other text has been shown, so a second save may replace it.
      this.#stored = page.status.state.interpretation;
    });
  }

  get isOn() {
    return !byId("correcting").hidden;
  }

  get isOfBaseline() {
    return this.isOn && byId("target").value === "baseline";
  }

  // `makeMove` is called only once the moves before it are saved and shown.
  save(makeMove) {
    return this.#inTurn(async () => {
      await this.page.hold();
      const move = makeMove(), answer = move && await this.#send("correct", move);
      if (answer?.saved) this.#undo.push(answer.undo);
    });
  }

  #inTurn(work) {
    const done = () => { byId("undo").disabled = !this.#undo.length; };
    return (this.#queue = this.#queue.then(work).then(done, done));
  }

  // What else can be done with the peak that was touched last.
  offer(handles, name) {
    const save = (manual) => () => handles.save(name, () => null, manual);
    byId("peak").hidden = false;
    setText(byId("peak").firstElementChild, `${handles.panel.trace.name} ${name}`);
    byId("absent").onclick = save(true);
    byId("automatic").onclick = save(false);
  }

  show({ corrections, interpretation }) {
    if (this.#listed !== JSON.stringify(corrections)) {
      this.#listed = JSON.stringify(corrections);
      byId("corrections").replaceChildren();
      for (const each of corrections) element(byId("corrections"), "button", "", each.line).onclick = () => this.page.show(each);
      byId("edits").hidden = !corrections.length;
    }
    // A colleague's text does not take the place of one that is being typed.
    const field = byId("interpretation");
    if (field.value === this.#stored && interpretation !== this.#stored) field.value = this.#stored = interpretation;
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
      return answer;
    } catch (error) {
      tell(`NOT SAVED. ${error.message}`);
      return null;
    } finally {
      await this.page.poll().catch(() => {});
    }
  }
}
