// The moment, the trace, the zoom and the controls stand in the address, which so keeps the place.
"use strict";

const KEPT = ["gain", "base", "negative", "enlarge", "average", "replicates"];

const valueOf = (control) => (control.type === "checkbox" ? String(+control.checked) : control.value);

function writeAddress(page) {
  const values = new URLSearchParams({ trace: page.chosen });
  if (page.at !== null) values.set("at", page.at);
  for (const id of KEPT) values.set(id, valueOf(byId(id)));
  for (const [sides, range] of page.zooms) {
    if (range) values.append("zoom", [sides, ...range.map((ms) => ms.toFixed(2))].join("_"));
  }
  if (location.hash !== `#${values}`) history.replaceState(null, "", `#${values}`);
}

// Sets the controls and the zooms, and gives the rest. Whatever makes no sense is passed over.
function readAddress(page) {
  const values = new URLSearchParams(location.hash.slice(1));
  for (const id of KEPT.filter((each) => values.has(each))) {
    const control = byId(id), value = values.get(id);
    if (control.type === "checkbox") control.checked = value === "1";
    else if ([...control.options].some((option) => option.value === value)) control.value = value;
  }
  page.zooms.clear();
  for (const [sides, from, to] of values.getAll("zoom").map((each) => each.split("_"))) {
    if (Number.isFinite(to - from) && to - from > 0) page.zooms.set(sides, [+from, +to]);
  }
  const at = parseFloat(values.get("at")), trace = parseInt(values.get("trace"));
  const first = page.layout.columns[0].cells.find((each) => each !== null);
  return { at: at >= 0 && at <= 1e9 ? at : null, trace: page.panels[trace] ? trace : first };
}
