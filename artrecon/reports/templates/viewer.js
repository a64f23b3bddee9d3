// Three linked planes through a volume. Every triple is [slice, row, column], in binned voxels.
"use strict";

(() => {
  const root = document.querySelector(".viewer");
  const settings = JSON.parse(root.querySelector(".settings").textContent);
  const { shape, steps, factors, unit } = settings;
  const control = (name) => root.querySelector(`[name=${name}]`);
  const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
  const short = (value, digits = 4) => String(Number(value.toPrecision(digits)));
  const MOST_ZOOM = 32;
  const TICKS = Number(control("level").max);

  // ---- The data

  const layers = [...root.querySelectorAll(".layer")].map((element, number) => {
    const text = atob(element.textContent);
    const levels = new Uint16Array(text.length / 2);
    for (let at = 0; at < levels.length; at++) {
      levels[at] = text.charCodeAt(2 * at) | (text.charCodeAt(2 * at + 1) << 8);
    }
    return { ...settings.layers[number], levels };
  });
  const strides = [shape[1] * shape[2], shape[2], 1];

  /** A layer's value at an index into the whole volume; NaN where the layer has no slice. */
  const valueAt = (layer, index) =>
    layer.low + layer.step * layer.levels[index - layer.first * strides[0]];

  /** The result's own numbers for a binned voxel along one axis, such as "12" or "12–15". */
  function numbered(axis, place) {
    const ends = [place * factors[axis], (place + 1) * factors[axis] - 1];
    return [...new Set(ends.map((end) => (axis ? end : settings.slices[end])))].join("–");
  }

  // ---- What is shown

  const [firstLow, firstHigh] = settings.window;
  const span = firstHigh - firstLow || 1;
  let view;

  function reset() {
    view = {
      cursor: shape.map((count) => Math.floor(count / 2)),
      centre: shape.map((count) => count / 2),
      pointer: null,
      zoom: 1,
      level: firstLow + span / 2,
      width: span,
      wipe: 0,
    };
  }

  const panes = [...root.querySelectorAll(".pane")].map((element, axis) => ({
    element,
    axis,
    down: axis ? 0 : 1,
    across: axis === 2 ? 1 : 2,
    canvas: element.querySelector("canvas"),
    slider: element.querySelector("input"),
  }));

  /** Where a pane's plane lies on its canvas, in CSS pixels. */
  function placement({ canvas, down, across }) {
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    const extent = (axis) => shape[axis] * steps[axis];
    const perUnit = view.zoom * Math.min(width / extent(across), height / extent(down));
    const [wide, tall] = [perUnit * steps[across], perUnit * steps[down]];
    const left = width / 2 - view.centre[across] * wide;
    return { width, height, perUnit, wide, tall, left, top: height / 2 - view.centre[down] * tall };
  }

  // ---- Drawing

  const sheet = document.createElement("canvas");

  function drawPlane(context, pane, layer, at) {
    const [rows, columns] = [shape[pane.down], shape[pane.across]];
    const image = new ImageData(columns, rows);
    const [black, gain] = [view.level - view.width / 2, 255 / view.width];
    const origin = view.cursor[pane.axis] * strides[pane.axis];
    for (let row = 0, byte = 0; row < rows; row++) {
      for (let column = 0; column < columns; column++, byte += 4) {
        const index = origin + row * strides[pane.down] + column * strides[pane.across];
        const grey = (valueAt(layer, index) - black) * gain;
        image.data[byte] = image.data[byte + 1] = image.data[byte + 2] = grey;
        image.data[byte + 3] = isNaN(grey) ? 0 : 255;
      }
    }
    [sheet.width, sheet.height] = [columns, rows];
    sheet.getContext("2d").putImageData(image, 0, 0);
    context.imageSmoothingEnabled = at.wide * devicePixelRatio < 1;
    context.drawImage(sheet, at.left, at.top, columns * at.wide, rows * at.tall);
  }

  /** The layer that a pane's wipe shows, unless that has nothing in this plane. */
  function wipedTo(pane) {
    const layer = view.wipe > 0 ? layers[control("against").value] : undefined;
    const slice = view.cursor[0] - layer?.first;
    const isThere = pane.axis ? layer?.count === shape[0] : slice >= 0 && slice < layer?.count;
    return isThere ? layer : undefined;
  }

  function drawScale(pane, at) {
    const most = at.width / 3 / at.perUnit;
    const power = 10 ** Math.floor(Math.log10(most));
    const length = power * [5, 2, 1].find((factor) => factor * power <= most * 1.001);
    const name = { pixel: "pixels", "unit of length": "units" }[unit] ?? unit;
    const bar = pane.element.querySelector(".scale");
    bar.style.width = `${length * at.perUnit}px`;
    bar.textContent = `${short(length)} ${name}`;
  }

  function drawPane(pane) {
    const at = placement(pane);
    const { canvas, element } = pane;
    [canvas.width, canvas.height] = [at.width * devicePixelRatio, at.height * devicePixelRatio];
    const context = canvas.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    drawPlane(context, pane, layers[0], at);
    const other = wipedTo(pane);
    if (other) {
      context.save();
      context.rect(0, 0, view.wipe * at.width, at.height);
      context.clip();
      drawPlane(context, pane, other, at);
      context.restore();
      context.fillStyle = "#56b4e9";
      context.fillRect(view.wipe * at.width - 1, 0, 2, at.height);
    }
    // The cursor's lines stop short of it, so that they hide nothing there.
    const x = at.left + (view.cursor[pane.across] + 0.5) * at.wide;
    const y = at.top + (view.cursor[pane.down] + 0.5) * at.tall;
    context.fillStyle = "#e69f00";
    for (const offset of [-18, 6]) {
      context.fillRect(x + offset, y - 0.5, 12, 1);
      context.fillRect(x - 0.5, y + offset, 1, 12);
    }
    const chosen = view.wipe > 0 && !pane.axis ? layers[control("against").value] : undefined;
    const missing = chosen ? `${chosen.name} is only in slice ${numbered(0, chosen.first)}` : "";
    element.querySelector(".left").textContent = other?.name ?? missing;
    element.querySelector(".right").textContent = other && view.wipe < 1 ? "result" : "";
    element.querySelector("output").value = numbered(pane.axis, view.cursor[pane.axis]);
    pane.slider.value = view.cursor[pane.axis];
    drawScale(pane, at);
  }

  function showValue() {
    const voxel = view.pointer ?? view.cursor;
    const index = voxel.reduce((sum, place, axis) => sum + place * strides[axis], 0);
    const where = ["slice", "row", "column"].map((name, n) => `${name} ${numbered(n, voxel[n])}`);
    // Values were kept to 16 bits, so digits finer than a level would be invented.
    const rounded = (layer) => {
      const finest = 10 ** Math.ceil(Math.log10(layer.step));
      return short(Math.round(valueAt(layer, index) / finest) * finest);
    };
    const others = layers.slice(1).filter((layer) => !isNaN(valueAt(layer, index)));
    const asides = others.map((layer) => `; ${layer.name} ${rounded(layer)}`).join("");
    root.querySelector(".readout").textContent =
      `${where.slice(shape[0] > 1 ? 0 : 1).join(", ")}: ${rounded(layers[0])} per ${unit}${asides}`;
  }

  /** Each slider's setting, and its position from 0 to 1 and back. */
  const sliders = {
    level: ["level", (v) => (v - firstLow) / span / 2 + 0.25, (p) => firstLow + (2 * p - 0.5) * span],
    window: ["width", (v) => Math.log2(v / span) / 10 + 0.7, (p) => span * 2 ** (10 * p - 7)],
    zoom: ["zoom", (v) => Math.log(v) / Math.log(MOST_ZOOM), (p) => MOST_ZOOM ** p],
  };

  function draw() {
    shape.forEach((count, axis) => {
      const margin = count / 2 / view.zoom;
      view.centre[axis] = clamp(view.centre[axis], margin, count - margin);
    });
    panes.forEach(drawPane);
    for (const [name, [setting, position]] of Object.entries(sliders)) {
      const text = short(view[setting], 3) + (name === "zoom" ? "×" : "");
      control(name).value = position(view[setting]) * TICKS;
      control(name).setAttribute("aria-valuetext", text);
      control(name).closest("label").querySelector("output").value = text;
    }
    control("wipe").value = 100 * view.wipe;
    const [low, , high] = root.querySelector(".colours").children;
    low.textContent = short(view.level - view.width / 2, 3);
    high.textContent = `${short(view.level + view.width / 2, 3)} per ${unit}`;
    // Until it is zoomed, a finger on the image scrolls the page.
    for (const { canvas } of panes) canvas.style.touchAction = view.zoom > 1 ? "none" : "pan-y";
    showValue();
  }

  // ---- Controls

  function listen(element, type, change) {
    const listener = (event) => change(event) !== false && draw();
    element.addEventListener(type, listener, { passive: false });
  }

  function moveCursor(axis, place) {
    view.cursor[axis] = clamp(place, 0, shape[axis] - 1);
    view.pointer = null;
    const reach = shape[axis] / 2 / view.zoom - 1;
    const middle = view.cursor[axis] + 0.5;
    view.centre[axis] = clamp(view.centre[axis], middle - Math.abs(reach), middle + Math.abs(reach));
  }

  /** The place under a pointer, in fractions of voxels. */
  function placeOf(pane, { clientX, clientY }) {
    const [at, box] = [placement(pane), pane.canvas.getBoundingClientRect()];
    const place = view.cursor.map((index) => index + 0.5);
    place[pane.across] = (clientX - box.left - at.left) / at.wide;
    place[pane.down] = (clientY - box.top - at.top) / at.tall;
    return place;
  }

  function voxelOf(pane, event) {
    const voxel = placeOf(pane, event).map(Math.floor);
    return voxel.every((place, axis) => place >= 0 && place < shape[axis]) ? voxel : null;
  }

  function zoomAbout(place, zoom) {
    const ratio = view.zoom / clamp(zoom, 1, MOST_ZOOM);
    view.zoom = clamp(zoom, 1, MOST_ZOOM);
    view.centre = view.centre.map((centre, axis) => place[axis] + (centre - place[axis]) * ratio);
  }

  const zoomAboutCursor = (zoom) => zoomAbout(view.cursor.map((index) => index + 0.5), zoom);

  function onKey(pane, event) {
    const moves = {
      ArrowLeft: [pane.across, -1],
      ArrowRight: [pane.across, 1],
      ArrowUp: [pane.down, -1],
      ArrowDown: [pane.down, 1],
      PageUp: [pane.axis, -1],
      PageDown: [pane.axis, 1],
    };
    const [axis, way] = moves[event.key] ?? [];
    const growth = { "+": 1.25, "=": 1.25, "-": 0.8 }[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey) return false;
    if (way && event.shiftKey) view.centre[axis] += (way * shape[axis]) / 10 / view.zoom;
    else if (way) moveCursor(axis, view.cursor[axis] + way);
    else if (growth) zoomAboutCursor(view.zoom * growth);
    else if (event.key === "0") reset();
    else return false;
    event.preventDefault();
  }

  function followPointers(pane) {
    const { canvas } = pane;
    const pressed = new Map();
    const apart = (a, b) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
    let travelled = 0;

    canvas.addEventListener("pointerdown", (event) => {
      travelled = pressed.size ? Infinity : 0;
      pressed.set(event.pointerId, event);
      canvas.setPointerCapture(event.pointerId);
    });
    listen(canvas, "pointermove", (event) => {
      const before = pressed.get(event.pointerId);
      if (!before) {
        view.pointer = voxelOf(pane, event);
        showValue();
        return false;
      }
      pressed.set(event.pointerId, event);
      travelled += apart(event, before);
      const other = [...pressed.values()].find((one) => one !== event);
      if (other) {
        const growth = apart(event, other) / Math.max(apart(before, other), 1);
        zoomAbout(placeOf(pane, other), view.zoom * growth);
      } else {
        const [from, to] = [placeOf(pane, before), placeOf(pane, event)];
        view.centre = view.centre.map((centre, axis) => centre + from[axis] - to[axis]);
      }
    });
    listen(canvas, "pointerup", (event) => {
      if (pressed.delete(event.pointerId) && travelled < 5) {
        view.cursor = voxelOf(pane, event) ?? view.cursor;
      }
    });
    canvas.addEventListener("pointercancel", (event) => pressed.delete(event.pointerId));
    canvas.addEventListener("pointerleave", () => {
      view.pointer = null;
      showValue();
    });
    listen(canvas, "wheel", (event) => {
      if (event.deltaY >= 0 && view.zoom === 1) return false; // the page scrolls on
      event.preventDefault();
      zoomAbout(placeOf(pane, event), view.zoom * (event.deltaY < 0 ? 1.2 : 1 / 1.2));
    });
  }

  for (const pane of panes) {
    const aspect = (shape[pane.across] * steps[pane.across]) / (shape[pane.down] * steps[pane.down]);
    pane.canvas.parentElement.style.aspectRatio = clamp(aspect, 1, 3);
    listen(pane.slider, "input", () => moveCursor(pane.axis, Number(pane.slider.value)));
    listen(pane.canvas, "keydown", (event) => onKey(pane, event));
    followPointers(pane);
  }
  for (const [name, [setting, , value]] of Object.entries(sliders)) {
    listen(control(name), "input", ({ target }) => {
      if (name === "zoom") zoomAboutCursor(value(target.value / TICKS));
      else view[setting] = value(target.value / TICKS);
    });
  }

  /** A layer of one slice cannot be seen elsewhere, so starting a wipe goes to it. */
  function startWipe(share) {
    const { first, count } = layers[control("against").value];
    if (count < shape[0]) moveCursor(0, first);
    view.wipe = share;
  }

  listen(control("wipe"), "input", ({ target }) => startWipe(target.value / 100));
  listen(control("against"), "change", () => startWipe(view.wipe || 0.5));
  listen(control("reset"), "click", reset);

  reset();
  root.hidden = false;
  new ResizeObserver(draw).observe(panes[0].canvas);
  draw();
})();
