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

// Only the method's column stays in view when a wide table is scrolled, so it then repeats the row's setting.
for (const table of all("table")) {
  const rows = all("tbody tr", table);
  const before = all("th", table).slice(0, one("th.name", table).cellIndex);
  const varied = before.filter(({ cellIndex }) => new Set(rows.map((row) => row.cells[cellIndex].textContent)).size > 1);
  for (const row of rows) {
    const given = varied.filter(({ cellIndex }) => row.cells[cellIndex].textContent);
    const words = given.map((heading) => `${heading.textContent.toLowerCase()} ${row.cells[heading.cellIndex].textContent}`);
    one(".name", row).dataset.setting = words.join(", ");
  }
  const box = table.parentElement;
  const mark = () => box.classList.toggle("overflowing", box.scrollWidth > box.clientWidth);
  addEventListener("resize", mark);
  mark();
}

// All that the reader has chosen. Pictures and controls are both drawn from it, so they cannot disagree.
// Every view shows one window, whose top left corner is (x, y), as fractions of the picture.
const state = { setting: 0, zoom: 1, x: 0, y: 0, border: 50, left: null, right: null, planes: {}, ...history.state };
for (const type of ["change", "pointerup", "keyup", "click", "dblclick"]) {
  addEventListener(type, () => history.replaceState(state, ""));
}
const current = () => all(".setting")[state.setting];
const controls = () => all(".planes")[state.setting];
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
  for (const part of all(".planes")) part.hidden = part !== controls() || !one(".plane", part);
  drawPlanes();
  drawPair();
  look({});
}

// A slider of one name and length keeps its place from one setting to the next.
const keyOf = (slider) => `${slider.dataset.axis ?? "row"} of ${slider.max}`;
const placeOf = (slider) => state.planes[keyOf(slider)] ?? Number(slider.defaultValue);
// Planes are listed with the last axis running fastest.
const planeAt = (sliders, place) => sliders.reduce((index, each) => index * (Number(each.max) + 1) + place(each), 0);

// What the pictures show, such as "ratio 0.3" and "frame 2 of 4".
function shownWords() {
  const planes = all(".plane", controls()).map((slider) => `${slider.dataset.axis} ${slider.nextElementSibling.value}`);
  return [current().dataset.name, ...planes].filter(Boolean);
}

function drawPlanes() {
  const sliders = all(".plane", controls());
  for (const slider of sliders) {
    slider.value = placeOf(slider);
    const label = slider.dataset.labels.split(";")[slider.value];
    slider.nextElementSibling.value = label;
    slider.setAttribute("aria-valuetext", label);
  }
  const plane = planeAt(sliders, placeOf);
  for (const view of all(".view", current())) {
    all("img", view).forEach((image, index) => (image.hidden = index !== plane));
  }
  drawProfiles(sliders);
}

// One row of each frame, with time running down.
function drawProfiles(sliders) {
  const row = one(".row", controls());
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
  const words = [...shownWords(), ...(state.zoom > 1 ? ["zoom " + one("#magnification").value] : [])];
  for (const heading of all(".shown")) heading.textContent = words.join(", ");
  // A side that the border has all but closed is not named.
  one(".tag.left", wipe).hidden = state.border < 5;
  one(".tag.right", wipe).hidden = state.border > 95;
}

function zoomAbout(wanted, across = 0.5, down = 0.5) {
  const zoom = clamp(wanted, 1, one("#zoom").max);
  const narrowing = 1 / state.zoom - 1 / zoom;
  look({ zoom, x: state.x + across * narrowing, y: state.y + down * narrowing });
}

const pan = (across, down) => look({ x: state.x + across / state.zoom, y: state.y + down / state.zoom });
const moveBorder = ([across]) => look({ border: 100 * across });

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

onPlay(() => {
  const slider = one("[data-series]", controls());
  if (slider) moveTo(slider, (placeOf(slider) + 1) % (Number(slider.max) + 1));
});

for (const tile of all(".tile")) {
  one(".save", tile).onclick = () => {
    const owner = tile.dataset.kind === "mask" ? [] : [tile.closest("figure").dataset.name];
    savePicture(one("img:not([hidden])", tile).src, [...owner, tile.dataset.kind, ...shownWords()]);
  };
}
one("#copy").onclick = async ({ target }) => {
  getSelection().selectAllChildren(one("#command"));
  await navigator.clipboard.writeText(one("#command").textContent);
  target.textContent = "Copied";
};

draw();
addEventListener("pageshow", draw); // Only now are the pictures decoded, and the browser done with the controls.
