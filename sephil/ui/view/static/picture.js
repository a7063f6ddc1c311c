// The panels on show as one PNG, with all that is needed to tell what and when they are.
"use strict";

const LINE_PX = 18;

function pictureOf(page) {
  const panels = page.panels.filter(({ node }) => !node.hidden), boxOf = (node) => node.getBoundingClientRect();
  const boxes = panels.map(({ node }) => boxOf(node));
  const { date, shown, banners } = page.status.state;
  const heading = [
    `${byId("file").textContent}: ${date} ${shown}. sephil is research software, not a medical device.`,
    ...(page.mode === "stale" ? [byId("stale").textContent] : []), ...banners.map(({ line }) => line),
  ];
  const left = Math.min(...boxes.map((box) => box.left));
  const top = Math.min(...boxes.map((box) => box.top)) - LINE_PX * (heading.length + 1.5);
  const width = Math.max(...boxes.map((box) => box.right)) - left;
  const height = Math.max(...boxes.map((box) => box.bottom)) - top;
  const canvas = Object.assign(document.createElement("canvas"), { width: 2 * width, height: 2 * height });
  const pen = canvas.getContext("2d");
  pen.scale(2, 2);
  Object.assign(pen, { fillStyle: "white", font: "12px sans-serif", textBaseline: "top" }).fillRect(0, 0, width, height);
  pen.fillStyle = COLOURS.ink;
  heading.forEach((line, row) => pen.fillText(line, 6, 4 + row * LINE_PX, width - 12));
  let keyLeft = 6;
  for (const key of document.querySelectorAll("nav .key")) {
    const keyTop = 4 + heading.length * LINE_PX, name = key.nextSibling.textContent.trim();
    Object.assign(pen, { fillStyle: getComputedStyle(key).color }).fillText(key.matches(".baseline") ? "╌╌" : "━━", keyLeft, keyTop);
    Object.assign(pen, { fillStyle: COLOURS.ink }).fillText(name, keyLeft + 22, keyTop);
    keyLeft += 36 + pen.measureText(name).width;
  }
  pen.translate(-left, -top);
  for (const { chart, node, column } of panels) {
    const plot = boxOf(chart.view.el);
    pen.drawImage(chart.view.export().canvas, plot.left, plot.top, plot.width, plot.height);
    for (const label of node.querySelectorAll(".head, .said, .caption, .handle:not(.missing) span")) {
      const box = boxOf(label), site = label.matches(".head") ? `${column.site}: ` : "";
      if (box.width) pen.fillText(site + label.textContent, box.left + 2, box.top + 2, boxOf(node).right - box.left - 4);
    }
  }
  return canvas;
}

// A chart cannot be laid out anew for the paper, so their picture is printed in its place.
addEventListener("beforeprint", () => byId("printed").replaceChildren(pictureOf(page)));

function savePicture(page) {
  const name = `${page.layout.file.replace(/\.\w+$/, "")}-${page.status.state.shown.replaceAll(":", "")}.png`;
  Object.assign(document.createElement("a"), { href: pictureOf(page).toDataURL(), download: name }).click();
}
