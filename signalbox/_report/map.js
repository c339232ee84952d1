"use strict";
// Zoom and drag the map, and keep its labels apart.
const map = document.getElementById("map");
const whole = { width: map.viewBox.baseVal.width, height: map.viewBox.baseVal.height };
const view = { x: 0, y: 0, zoom: 1 };
const dense = document.body.classList.contains("dense");
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const pixelsPerUnit = () => (map.clientWidth / whole.width) * view.zoom;

// The labels stand in order of rank, and the nodes in the reverse order.
const nodes = [...map.querySelectorAll(".node")].reverse();
const labels = [...map.querySelectorAll(".label")].map((text, index) => {
  const { e: x, f: y } = text.parentNode.transform.baseVal[0].matrix;
  const radius = nodes[index].querySelector(".symbol").getBBox().width / 2 + 1;
  return { text, x, y, radius, width: text.getComputedTextLength() };
});

// Give each label the first side of its node that is free, and hide it if none is.
function placeLabels(symbols) {
  const scale = pixelsPerUnit();
  const right = map.clientWidth;
  const bottom = (right * whole.height) / whole.width;
  const spots = labels.map((label) => ({
    label,
    x: (label.x - view.x) * scale,
    y: (label.y - view.y) * scale,
    r: label.radius * symbols,
  }));
  const taken = spots.map(({ x, y, r }) => [x - r, y - r, x + r, y + r]);
  const overlap = (a, b) => a[0] < b[2] && b[0] < a[2] && a[1] < b[3] && b[1] < a[3];
  for (const { label, x, y, r } of spots) {
    const { text, width } = label;
    const [east, west, north, south] = [r + 2, -r - 2 - width, -r - 4, r + 12];
    const sides = [
      [east, 4], [west, 4], [-width / 2, north], [-width / 2, south],
      [r / 2, north], [r / 2, south], [-r / 2 - width, north], [-r / 2 - width, south],
    ];
    const box = ([dx, dy]) => [x + dx - 1, y + dy - 11, x + dx + width + 1, y + dy + 3];
    const inside = (b) => b[0] >= 0 && b[1] >= 0 && b[2] <= right && b[3] <= bottom;
    const clear = (from) => (side) =>
      inside(box(side)) && !taken.some((other, n) => n >= from && overlap(other, box(side)));
    // A controller's name may cover other nodes, though never another name.
    const side =
      sides.find(clear(0)) ?? (text.matches(".major") && sides.find(clear(spots.length)));
    text.classList.toggle("off", !side);
    if (side) {
      taken.push(box(side));
      text.setAttribute("x", side[0]);
      text.setAttribute("y", side[1]);
    }
  }
}

function show() {
  const [width, height] = [whole.width / view.zoom, whole.height / view.zoom];
  const symbols = dense ? clamp(0.5 + 0.12 * view.zoom, 0, 1) : 1;
  view.x = clamp(view.x, 0, whole.width - width);
  view.y = clamp(view.y, 0, whole.height - height);
  map.setAttribute("viewBox", `${view.x} ${view.y} ${width} ${height}`);
  map.style.setProperty("--shrink", 1 / pixelsPerUnit());
  map.style.setProperty("--symbols", symbols);
  map.classList.toggle("zoomed", view.zoom > 1);
  placeLabels(symbols);
}

function zoomBy(factor, event) {
  const frame = map.getBoundingClientRect();
  const left = event ? event.clientX - frame.left : frame.width / 2;
  const top = event ? event.clientY - frame.top : frame.height / 2;
  const before = pixelsPerUnit();
  view.zoom = clamp(view.zoom * factor, 1, 200);
  view.x += left / before - left / pixelsPerUnit();
  view.y += top / before - top / pixelsPerUnit();
  show();
}

map.addEventListener("wheel", (event) => {
  if (event.ctrlKey || event.metaKey) {
    event.preventDefault();
    zoomBy(Math.exp(-clamp(event.deltaY, -50, 50) / 120), event);
  }
}, { passive: false });
map.addEventListener("dblclick", (event) => zoomBy(2, event));
map.addEventListener("pointermove", (event) => {
  if (event.buttons && view.zoom > 1) {
    view.x -= event.movementX / pixelsPerUnit();
    view.y -= event.movementY / pixelsPerUnit();
    show();
  }
});
for (const button of document.querySelectorAll("[data-zoom]")) {
  button.addEventListener("click", () => zoomBy(Number(button.dataset.zoom)));
}
addEventListener("resize", show);
show();
