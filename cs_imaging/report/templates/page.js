"use strict";
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

// The first click on a score puts the best on top. Rows with no value stay at the bottom.
function sortBy(heading) {
  const before = heading.getAttribute("aria-sort");
  const descending = before ? before === "ascending" : heading.dataset.better === "1";
  all("#scores th").forEach((other) => other.removeAttribute("aria-sort"));
  heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
  const value = (cell) => Number(cell.dataset.value?.replace("inf", "Infinity"));
  const rows = all("#scores tbody tr").sort((...pair) => {
    const [a, b] = pair.map((row) => row.cells[heading.cellIndex]);
    if (!a.textContent || !b.textContent) return !a.textContent - !b.textContent;
    const order = heading.matches(".number") ? value(a) - value(b) || 0 : a.textContent.localeCompare(b.textContent);
    return descending ? -order : order;
  });
  document.querySelector("#scores tbody").append(...rows);
}
for (const heading of all("#scores th")) {
  heading.tabIndex = 0;
  heading.onclick = () => sortBy(heading);
  heading.onkeydown = (event) => event.key === "Enter" && sortBy(heading);
}

// Every panel shows one window: its top left corner is (x, y), as shares of the picture.
const zoomSlider = document.getElementById("zoom");
const shared = { zoom: 1, x: 0, y: 0 };
function look(zoom, x, y) {
  Object.assign(shared, { zoom, x: clamp(x, 0, 1 - 1 / zoom), y: clamp(y, 0, 1 - 1 / zoom) });
  for (const name in shared) document.documentElement.style.setProperty("--" + name, shared[name]);
  zoomSlider.value = zoom;
  document.getElementById("magnification").value = zoom.toFixed(1) + "×";
}
function zoomAbout(wanted, across, down) {
  const zoom = clamp(wanted, 1, zoomSlider.max);
  const narrowing = 1 / shared.zoom - 1 / zoom;
  look(zoom, shared.x + across * narrowing, shared.y + down * narrowing);
}
zoomSlider.oninput = () => zoomAbout(zoomSlider.valueAsNumber, 0.5, 0.5);
document.getElementById("reset").onclick = () => look(1, 0, 0);
for (const view of all(".view")) {
  const under = (event) => [event.offsetX / view.clientWidth, event.offsetY / view.clientHeight];
  view.ondblclick = (event) => zoomAbout(2 * shared.zoom, ...under(event));
  view.onwheel = (event) => {
    if (!event.ctrlKey) return; // A pinch arrives as Ctrl and the wheel. The wheel alone scrolls the page.
    event.preventDefault();
    zoomAbout(shared.zoom * Math.exp(-event.deltaY / 200), ...under(event));
  };
  view.onpointerdown = (event) => view.setPointerCapture(event.pointerId);
  view.onpointermove = (event) => {
    if (!view.hasPointerCapture(event.pointerId)) return;
    const { zoom, x, y } = shared;
    look(zoom, x - event.movementX / view.clientWidth / zoom, y - event.movementY / view.clientHeight / zoom);
  };
}

for (const wipe of all(".wipe")) {
  const pictures = all(".picture", wipe.closest(".setting"));
  const firstMethod = pictures.length > 2 && pictures[0].alt === "Truth" ? 1 : 0;
  ["left", "right"].forEach((side, index) => {
    const choice = wipe.querySelector("select." + side);
    choice.selectedIndex = firstMethod + index;
    choice.onchange = () => (wipe.querySelector("img." + side).src = pictures[choice.selectedIndex].src);
    choice.onchange();
  });
  const border = wipe.querySelector("input");
  border.oninput = () => wipe.style.setProperty("--border", border.value + "%");
  border.oninput();
}

const setting = document.getElementById("setting");
setting.onchange = () => all(".setting").forEach((part, index) => (part.hidden = index !== setting.selectedIndex));
setting.onchange();
