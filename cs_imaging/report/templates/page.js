"use strict";
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const one = (selector, within = document) => within.querySelector(selector);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

// The first click on a score puts the best on top. Rows with no value stay at the bottom.
function sortBy(heading) {
  const table = heading.closest("table");
  const before = heading.getAttribute("aria-sort");
  const descending = before ? before === "ascending" : heading.dataset.better === "1";
  all("th", table).forEach((other) => other.removeAttribute("aria-sort"));
  heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
  const value = (cell) => Number(cell.dataset.value?.replace("inf", "Infinity"));
  const rows = all("tbody tr", table).sort((...pair) => {
    const [a, b] = pair.map((row) => row.cells[heading.cellIndex]);
    if (!a.textContent || !b.textContent) return !a.textContent - !b.textContent;
    const order = heading.matches(".number") ? value(a) - value(b) || 0 : a.textContent.localeCompare(b.textContent);
    return descending ? -order : order;
  });
  table.tBodies[0].append(...rows);
}
for (const heading of all("th")) {
  heading.tabIndex = 0;
  heading.onclick = () => sortBy(heading);
  heading.onkeydown = (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    sortBy(heading);
  };
}

// All that the reader has chosen. Pictures and controls are both drawn from it, so they cannot disagree.
// Every view shows one window, whose top left corner is (x, y), as shares of the picture.
const state = { setting: 0, zoom: 1, x: 0, y: 0, border: 50, left: null, right: null, planes: {}, ...history.state };
for (const type of ["change", "pointerup", "keyup", "click", "dblclick"]) {
  addEventListener(type, () => history.replaceState(state, ""));
}
const current = () => all(".setting")[state.setting];
const wipe = one(".wipe");

function change(changes) {
  Object.assign(state, changes);
  draw();
}

function draw() {
  state.setting = clamp(state.setting, 0, all(".setting").length - 1);
  one("#setting").selectedIndex = state.setting;
  for (const parts of [".setting", ".curves", ".options"]) {
    all(parts).forEach((part, index) => (part.hidden = index !== state.setting));
  }
  drawPlanes();
  drawPair();
  look({});
}

// A slider of one name and length keeps its place from one setting to the next.
const keyOf = (slider) => `${slider.dataset.axis ?? "row"} of ${slider.max}`;
const placeOf = (slider) => state.planes[keyOf(slider)] ?? Number(slider.defaultValue);
// Planes are listed with the last axis running fastest.
const planeAt = (sliders, place) => sliders.reduce((index, each) => index * (Number(each.max) + 1) + place(each), 0);

function drawPlanes() {
  const sliders = all(".plane", current());
  const words = [current().dataset.name].filter(Boolean);
  for (const slider of sliders) {
    slider.value = placeOf(slider);
    const label = slider.dataset.labels.split(";")[slider.value];
    slider.nextElementSibling.value = label;
    slider.setAttribute("aria-valuetext", label);
    words.push(`${slider.dataset.axis} ${label}`);
  }
  for (const heading of all(".shown", current())) heading.textContent = words.join(", ");
  const plane = planeAt(sliders, placeOf);
  for (const view of all(".view", current())) {
    all("img", view).forEach((image, index) => (image.hidden = index !== plane));
  }
  drawProfiles(sliders);
  for (const tile of all(".tile", current())) {
    const name = [document.body.dataset.stem, tile.closest("figure").dataset.name, tile.dataset.kind, ...words];
    one("a", tile).download = name.join(" ").replace(/[^\p{L}\p{N}_.@]+/gu, "-") + ".png";
    one("a", tile).href = one("img:not([hidden])", tile).src;
  }
}

// One row of each frame, with time running down.
function drawProfiles(sliders) {
  const row = one(".row", current());
  if (!row) return;
  const series = sliders.find((slider) => "series" in slider.dataset);
  const [at, rows, frames] = [placeOf(row), Number(row.max) + 1, Number(series.max) + 1];
  row.value = at;
  row.nextElementSibling.value = `${at + 1} of ${rows}`;
  current().style.setProperty("--cut", (at + 0.5) / rows);
  const planes = Array.from({ length: frames }, (_, frame) =>
    planeAt(sliders, (slider) => (slider === series ? frame : placeOf(slider))),
  );
  for (const profile of all(".profile", current())) {
    const pictures = all(".picture", profile.closest("figure"));
    if (profile.dataset.drawn === `${at} ${planes[0]}` || !pictures.every((picture) => picture.complete)) continue;
    const width = pictures[0].naturalWidth;
    const canvas = Object.assign(document.createElement("canvas"), { width, height: frames });
    planes.forEach((plane, frame) => canvas.getContext("2d").drawImage(pictures[plane], 0, at, width, 1, 0, frame, width, 1));
    profile.src = canvas.toDataURL();
    profile.dataset.drawn = `${at} ${planes[0]}`;
  }
}

function drawPair() {
  const figures = all("figure", current());
  const names = figures.map((figure) => figure.dataset.name);
  wipe.hidden = names.length < 2;
  if (wipe.hidden) return;
  const firstMethod = names.length > 2 && names[0] === "Truth" ? 1 : 0;
  ["left", "right"].forEach((side, index) => {
    const chosen = names.includes(state[side]) ? names.indexOf(state[side]) : firstMethod + index;
    const choice = one("select." + side, wipe);
    if (names.join("\n") !== [...choice.options].map((option) => option.value).join("\n")) {
      choice.replaceChildren(...names.map((name) => new Option(name, name)));
    }
    choice.selectedIndex = chosen;
    one(".tag." + side, wipe).textContent = names[chosen];
    one("img." + side, wipe).src = one(".picture:not([hidden])", figures[chosen]).src;
  });
}

// This is called for every movement of the pointer, so it leaves the pictures as they are.
function look(changes) {
  Object.assign(state, changes);
  for (const axis of ["x", "y"]) state[axis] = clamp(state[axis], 0, 1 - 1 / state.zoom);
  state.border = clamp(state.border, 0, 100);
  for (const name of ["zoom", "x", "y", "border"]) document.body.style.setProperty("--" + name, state[name]);
  document.body.classList.toggle("zoomed", state.zoom > 1);
  one("#zoom").value = state.zoom;
  one("#magnification").value = state.zoom.toFixed(1) + "×";
  one("input", wipe).value = state.border;
}

function zoomAbout(wanted, across = 0.5, down = 0.5) {
  const zoom = clamp(wanted, 1, one("#zoom").max);
  const narrowing = 1 / state.zoom - 1 / zoom;
  look({ zoom, x: state.x + across * narrowing, y: state.y + down * narrowing });
}

const pan = (across, down) => look({ x: state.x + across / state.zoom, y: state.y + down / state.zoom });
const moveBorder = ([across]) => look({ border: 100 * across });

// Where an event lies, as shares of an element's width and height.
function under(event, element) {
  const box = element.getBoundingClientRect();
  return [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height];
}

function onDrag(element, frame, move) {
  let last;
  element.onpointerdown = (event) => {
    if (event.button) return;
    element.setPointerCapture(event.pointerId);
    last = under(event, frame);
  };
  element.onpointermove = (event) => {
    if (!event.isPrimary || !element.hasPointerCapture(event.pointerId)) return;
    const now = under(event, frame);
    move(now, last);
    last = now;
  };
}

const STEPS = { ArrowLeft: [-0.1, 0], ArrowRight: [0.1, 0], ArrowUp: [0, -0.1], ArrowDown: [0, 0.1] };
const ZOOMS = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 };
for (const view of all(".view")) {
  view.ondblclick = (event) => zoomAbout(2 * state.zoom, ...under(event, view));
  view.onwheel = (event) => {
    if (!event.ctrlKey) return; // A pinch arrives as Ctrl and the wheel. The wheel alone scrolls the page.
    event.preventDefault();
    zoomAbout(state.zoom * Math.exp(-event.deltaY / 200), ...under(event, view));
  };
  view.onkeydown = (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in ZOOMS) zoomAbout(state.zoom * ZOOMS[event.key]);
    else if (event.key in STEPS && state.zoom > 1) pan(...STEPS[event.key]);
    else return;
    event.preventDefault();
  };
  onDrag(view, view, (now, last) => {
    if (state.zoom === 1 && wipe.contains(view)) moveBorder(now);
    else pan(last[0] - now[0], last[1] - now[1]);
  });
}
onDrag(one(".line", wipe), one(".layers", wipe), moveBorder);

one("#setting").onchange = (event) => change({ setting: event.target.selectedIndex });
one("#zoom").oninput = (event) => zoomAbout(event.target.valueAsNumber);
one("#reset").onclick = () => look({ zoom: 1 });
one("input", wipe).oninput = (event) => look({ border: event.target.valueAsNumber });
for (const side of ["left", "right"]) {
  one("select." + side, wipe).onchange = (event) => change({ [side]: event.target.value });
}
const moveTo = (slider, place) => change({ planes: { ...state.planes, [keyOf(slider)]: place } });
for (const slider of all(".plane, .row")) slider.oninput = () => moveTo(slider, slider.valueAsNumber);

let player = null;
for (const button of all(".play")) {
  button.onclick = () => {
    const advance = (slider) => slider && moveTo(slider, (placeOf(slider) + 1) % (Number(slider.max) + 1));
    player = player ? clearInterval(player) : setInterval(() => advance(one("[data-series]", current())), 100);
    all(".play").forEach((each) => each.setAttribute("aria-pressed", Boolean(player)));
  };
}

draw();
addEventListener("pageshow", draw); // Only now are the pictures decoded, and the browser done with the controls.
