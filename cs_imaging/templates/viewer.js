const { axes, layers, colour } = JSON.parse(one("#layout").textContent);
const [FRAME, CONTRAST, SLAB, Z, Y, X] = axes.keys();
const strides = axes.map((_, index) => axes.slice(index + 1).reduce((size, axis) => size * axis.length, 1));
const indexOf = (position) => position.reduce((index, place, axis) => index + place * strides[axis], 0);
const number = (value, digits = 4) => String(Number(value.toPrecision(digits)));

// The inverse of `_packed` in io/viewer.py.
async function unpack(layer, text) {
  const letters = atob(text);
  const deflated = new Uint8Array(letters.length);
  for (let index = 0; index < letters.length; index++) deflated[index] = letters.charCodeAt(index);
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const [count, largest] = [bytes.length / 2, 2 ** layer.bits - 1];
  const codes = new Uint16Array(count);
  for (let index = 0, code = 0; index < count; index++) {
    codes[index] = code = (code + bytes[index] + 256 * bytes[count + index] - 128) & largest;
  }
  const valueOf = (_, code) => layer.low + (layer.high - layer.low) * (code / largest) ** layer.power;
  Object.assign(layer, { codes, values: Float64Array.from({ length: largest + 1 }, valueOf) });
}

// All that the reader has chosen: the voxel under the cross, the layer, and each layer's level and window.
const firstWindows = () => layers.map(({ black, white }) => ({ level: (black + white) / 2, window: white - black }));
const state = {
  position: axes.map((axis, index) => (index > CONTRAST ? axis.length >> 1 : 0)),
  layer: 0,
  windows: firstWindows(),
  pointer: null,
};
const chosen = () => state.windows[state.layer];

// A plane runs `across` and `down` two axes. Cuts through the stack are flipped if that puts the head on top.
const views = all(".tile").map((tile, index) => {
  const [across, down, through] = [[X, Y, Z], [X, Z, Y], [Y, Z, X]][index];
  const flipped = down === Z && axes[Z].ends[1] === "S";
  const [width, height] = [across, down].map((axis) => axes[axis].length * axes[axis].spacing);
  tile.style.cssText = `--width: ${width}; --aspect: ${width / height}`;
  const ends = [...axes[across].ends, ...(flipped ? axes[down].ends.toReversed() : axes[down].ends)];
  all(".edge", tile).forEach((edge, side) => (edge.textContent = ends[side]));
  const canvas = Object.assign(one("canvas", tile), { width: axes[across].length, height: axes[down].length });
  return { tile, canvas, across, down, through, rowOf: (place) => (flipped ? canvas.height - 1 - place : place), flipped };
});

const label = (axis) => `${state.position[axis] + 1} of ${axes[axis].length}${axes[axis].marks[state.position[axis]] ?? ""}`;
const planeWords = (view) =>
  [FRAME, CONTRAST, SLAB, view.through].filter((axis) => axes[axis].has_slider).map((axis) => `${axes[axis].name} ${label(axis)}`);

// Paints a canvas from a function that gives a pixel's shade, from 0 to 255, in red (0), green (1) or blue (2).
function paint(canvas, shadeAt) {
  const { palette } = layers[state.layer];
  const image = new ImageData(canvas.width, canvas.height);
  image.data.fill(255);
  for (let row = 0, at = 0; row < canvas.height; row++) {
    for (let column = 0; column < canvas.width; column++, at += 4) {
      for (let part = 0; part < 3; part++) image.data[at + part] = palette[3 * shadeAt(row, column, part) + part];
    }
  }
  canvas.getContext("2d").putImageData(image, 0, 0);
}

function draw() {
  const { codes, values, low, high, name } = layers[state.layer];
  const { level, window } = chosen();
  const shades = Uint8ClampedArray.from(values, (value) => 255 * ((value - level) / window + 0.5));
  const nextColour = colour ? strides[CONTRAST] : 0;
  for (const view of views) {
    const corner = indexOf(state.position.with(view.across, 0).with(view.down, 0));
    const [right, below] = [strides[view.across], strides[view.down]];
    paint(view.canvas, (row, column, part) => shades[codes[corner + view.rowOf(row) * below + column * right + part * nextColour]]);
    view.tile.style.setProperty("--across", crossOf(view)[0]);
    view.tile.style.setProperty("--down", crossOf(view)[1]);
    const words = [name, ...planeWords(view)].join(", ");
    one(".shown", view.tile).textContent = one(".view", view.tile).ariaLabel = words;
  }
  paint(one(".bar"), (_, column) => column);
  all(".ends span").forEach((end, side) => (end.textContent = number(level + (side - 0.5) * window, 3)));
  all(".plane").forEach((slider, axis) => {
    slider.value = state.position[axis];
    slider.nextElementSibling.value = slider.ariaValueText = label(axis);
  });
  for (const key of ["level", "window"]) {
    if (document.activeElement !== one("#" + key)) one("#" + key).value = number(chosen()[key]);
  }
  one("#level-slider").value = (level - low) / (high - low);
  one("#window-slider").value = Math.sqrt(window / (2 * (high - low)));
  drawValue();
}

function crossOf({ across, down, canvas, rowOf }) {
  const fractions = [(state.position[across] + 0.5) / canvas.width, (rowOf(state.position[down]) + 0.5) / canvas.height];
  return fractions.map((fraction) => 100 * fraction + "%");
}

// The voxel under the pointer, or else under the cross. Indices count from 0, as those of the array do.
function drawValue() {
  const position = state.pointer ? voxelAt(...state.pointer) : state.position;
  const place = [X, Y, Z].filter((axis) => axis !== Z || axes[Z].length > 1).map((axis) => `${axes[axis].name} ${position[axis]}`);
  const parts = layers.filter(({ codes }) => codes).map(({ name, codes, values, unit, bits }) => {
    const found = (colour ? [0, 1, 2] : [0]).map((part) => values[codes[indexOf(position) + part * strides[CONTRAST]]]);
    return `${name.toLowerCase()} ${found.map((value) => number(value, bits > 12 ? 4 : bits > 6 ? 3 : 2)).join(", ")} ${unit}`.trim();
  });
  one("#value").value = `Index ${place.join(", ")}: ${parts.join(" · ")}`;
}

function voxelAt({ canvas, across, down, rowOf }, event) {
  const sizes = [canvas.width, canvas.height];
  const [column, row] = under(event, canvas).map((fraction, side) => clamp(Math.floor(fraction * sizes[side]), 0, sizes[side] - 1));
  return state.position.with(across, column).with(down, rowOf(row));
}

function move(axis, place) {
  state.position[axis] = clamp(place, 0, axes[axis].length - 1);
  draw();
}

function setWindow(changes) {
  const wanted = { ...chosen(), ...changes };
  if (Number.isFinite(wanted.level) && wanted.window > 0) state.windows[state.layer] = wanted;
  draw();
}

// The cross stays where it is, and the picture grows around it.
function zoomTo(zoom) {
  document.body.style.setProperty("--zoom", (one("#zoom").value = zoom));
  for (const view of views) one(".zoomed", view.tile).style.transformOrigin = crossOf(view).join(" ");
}

function listenTo(view) {
  const frame = one(".view", view.tile);
  const stepped = [view.through, FRAME, CONTRAST, SLAB].find((axis) => axes[axis].has_slider);
  frame.oncontextmenu = (event) => event.preventDefault();
  frame.onpointerdown = frame.onpointermove = (event) => {
    const [now, last] = [event, state.pointer?.[1] ?? event].map((each) => under(each, frame));
    if (event.type === "pointerdown") frame.setPointerCapture(event.pointerId);
    state.pointer = [view, event];
    if (!frame.hasPointerCapture(event.pointerId)) return drawValue();
    if (event.shiftKey || event.buttons === 2) {
      const { level, window } = chosen();
      return setWindow({ window: window * 8 ** (now[0] - last[0]), level: level + window * (now[1] - last[1]) });
    }
    state.position = voxelAt(view, event);
    draw();
  };
  frame.onpointerleave = () => {
    state.pointer = null;
    drawValue();
  };
  frame.onwheel = (event) => {
    if (stepped === undefined || event.ctrlKey) return;
    event.preventDefault();
    move(stepped, state.position[stepped] + Math.sign(event.deltaY));
  };
  frame.onkeydown = (event) => {
    const down = view.flipped ? -1 : 1;
    const [axis, step] = {
      ArrowLeft: [view.across, -1], ArrowRight: [view.across, 1], ArrowUp: [view.down, -down], ArrowDown: [view.down, down],
      PageUp: [stepped, -1], PageDown: [stepped, 1],
    }[event.key] ?? [];
    if (axis === undefined || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    state.pointer = null;
    move(axis, state.position[axis] + step);
    zoomTo(one("#zoom").value);
  };
  one(".save", view.tile).onclick = () => savePicture(view.canvas.toDataURL(), [layers[state.layer].name, ...planeWords(view)]);
}

function listen() {
  views.forEach(listenTo);
  all(".plane").forEach((slider, axis) => (slider.oninput = () => move(axis, slider.valueAsNumber)));
  const span = () => layers[state.layer].high - layers[state.layer].low;
  one("#level-slider").oninput = ({ target }) => setWindow({ level: layers[state.layer].low + span() * target.value });
  one("#window-slider").oninput = ({ target }) => setWindow({ window: 2 * span() * target.value ** 2 });
  for (const key of ["level", "window"]) one("#" + key).oninput = ({ target }) => setWindow({ [key]: target.valueAsNumber });
  one("#zoom").oninput = ({ target }) => zoomTo(target.value);
  one("#layer").onchange = ({ target }) => {
    state.layer = target.selectedIndex;
    draw();
  };
  one("#reset").onclick = () => {
    state.windows = firstWindows();
    zoomTo(1);
    draw();
  };
  const played = [FRAME, CONTRAST, SLAB, Z].find((axis) => axes[axis].has_slider);
  one(".play").hidden = played === undefined;
  one(".planes").hidden = played === undefined;
  onPlay(() => move(played, (state.position[played] + 1) % axes[played].length));
}

// The image is shown as soon as it is unpacked. Its phase and error follow, and can then be chosen.
(async () => {
  for (const [index, codes] of all(".codes").entries()) {
    await unpack(layers[index], codes.textContent);
    one("#layer").options[index].disabled = false;
    if (index === 0) listen();
    draw();
    performance.mark(layers[index].name);
  }
  document.body.dataset.ready = true;
})();
