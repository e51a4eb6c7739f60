"use strict";
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const one = (selector, within = document) => within.querySelector(selector);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

// Where an event lies, as fractions of an element's width and height.
function under(event, element) {
  const box = element.getBoundingClientRect();
  return [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height];
}

// No link holds a picture's address beforehand: a browser freezes if the one under the pointer changes at each frame.
function savePicture(address, words) {
  const name = [document.body.dataset.stem, ...words].join(" ").replace(/[^\p{L}\p{N}_.@]+/gu, "-");
  Object.assign(document.createElement("a"), { href: address, download: name + ".png" }).click();
}

// The Play buttons call `advance` ten times a second.
function onPlay(advance) {
  let player = null;
  for (const button of all(".play")) {
    button.onclick = () => {
      player = player ? clearInterval(player) : setInterval(advance, 100);
      all(".play").forEach((each) => each.setAttribute("aria-pressed", Boolean(player)));
    };
  }
}

// The bar of controls stays at the top of the window, and must not cover what the keyboard has reached.
addEventListener("keyup", ({ key, target }) => {
  if (key !== "Tab" || target === document.body || one("nav").contains(target)) return;
  const [bar, box] = [one("nav"), target].map((element) => element.getBoundingClientRect());
  if (box.top < bar.bottom && box.bottom > bar.top) scrollBy(0, box.top - bar.bottom - 8);
});
