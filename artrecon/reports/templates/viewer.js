// Three linked planes through a volume. Every triple is [slice, row, column], in binned voxels.
"use strict";

(() => {
  const root = document.querySelector(".viewer");
  const settings = JSON.parse(root.querySelector(".settings").textContent);
  const { shape, steps, factors, unit } = settings;
  const control = (name) => root.querySelector(`[name=${name}]`);
  const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
  const MOST_ZOOM = 32;
  const BINS = 128;
  const NAMES = ["slice", "row", "column"];
  const lengthUnit = { pixel: "pixels", "unit of length": "units" }[unit] ?? unit;
  const TICKS = Number(control("level").max);

  // ---- The data

  const { layers } = settings;
  const packed = [...root.querySelectorAll(".layer")];
  const source = packed.length ? packedPlanes(settings, packed) : servedPlanes(settings, onArrival);

  /** A layer's plane through the cursor, or null while it is on its way. */
  const planeOf = (layer, axis) => source(layer, layer ? 0 : view.time, axis, view.cursor[axis]);

  function onArrival(error) {
    if (!error) return draw();
    root.querySelector(".measure").textContent =
      "No plane could be read. Start artrecon view again, and open the address that it prints.";
  }

  /** The result's own numbers for a binned voxel along one axis, such as "12" or "12–15". */
  function numbered(axis, place) {
    const ends = [place * factors[axis], (place + 1) * factors[axis] - 1];
    return [...new Set(ends.map((end) => (axis ? end : settings.slices[end])))].join("–");
  }

  // ---- What is shown

  const [firstLow, firstHigh] = settings.window;
  const span = firstHigh - firstLow || 1;
  /** What the histogram spans: the first window, and a quarter more on each side. */
  const [leftmost, rightmost] = [firstLow - span / 4, firstHigh + span / 4];
  let view;

  function reset() {
    view = {
      cursor: shape.map((count, axis) => (axis ? Math.floor(count / 2) : settings.first)),
      centre: shape.map((count) => count / 2),
      pointer: null,
      zoom: 1,
      level: firstLow + span / 2,
      width: span,
      wipe: 0,
      time: settings.frames - 1,
      active: 0,
      mark: null,
    };
  }

  const panes = [...root.querySelectorAll(".pane")].map((element, axis) => ({
    element,
    axis,
    ...axesOf(axis),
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

  function drawPlane(context, { rows, columns, values }, at) {
    const image = new ImageData(columns, rows);
    const [black, gain] = [view.level - view.width / 2, 255 / view.width];
    for (let index = 0, byte = 0; index < values.length; index++, byte += 4) {
      const grey = (values[index] - black) * gain;
      image.data[byte] = image.data[byte + 1] = image.data[byte + 2] = grey;
      image.data[byte + 3] = isNaN(grey) ? 0 : 255;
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

  /** A round length of at most a third of a pane: its width there, and its label. */
  function scaleBar(at) {
    const most = at.width / 3 / at.perUnit;
    const power = 10 ** Math.floor(Math.log10(most));
    const length = power * [5, 2, 1].find((factor) => factor * power <= most * 1.001);
    return { width: length * at.perUnit, text: `${short(length)} ${lengthUnit}` };
  }

  function drawScale(pane, at) {
    const bar = pane.element.querySelector(".scale");
    bar.style.width = `${scaleBar(at).width}px`;
    bar.textContent = scaleBar(at).text;
  }

  function drawMark(context, at) {
    const { kind, from, to } = view.mark;
    const x = (column) => at.left + column * at.wide;
    const y = (row) => at.top + row * at.tall;
    context.strokeStyle = "#f0e442";
    context.lineWidth = 1.5;
    context.beginPath();
    if (kind === "line") {
      for (const [row, column] of [from, to]) context.lineTo(x(column + 0.5), y(row + 0.5));
    } else {
      const [top, left] = from.map((place, n) => Math.min(place, to[n]));
      const [rows, columns] = from.map((place, n) => Math.abs(place - to[n]) + 1);
      context.rect(x(left), y(top), columns * at.wide, rows * at.tall);
    }
    context.stroke();
  }

  function drawPane(pane) {
    const at = placement(pane);
    const { canvas, element } = pane;
    const plane = planeOf(0, pane.axis);
    element.setAttribute("aria-busy", !plane);
    pane.shown = plane ?? pane.shown;
    const context = freshContext(canvas);
    if (pane.shown) drawPlane(context, pane.shown, at);
    const other = wipedTo(pane);
    if (other) {
      context.save();
      context.rect(0, 0, view.wipe * at.width, at.height);
      context.clip();
      drawPlane(context, planeOf(layers.indexOf(other), pane.axis), at);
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
    if (view.mark?.axis === pane.axis) drawMark(context, at);
    const chosen = view.wipe > 0 && !pane.axis ? layers[control("against").value] : undefined;
    const missing = chosen ? `${chosen.name} is only in slice ${numbered(0, chosen.first)}` : "";
    element.querySelector(".left").textContent = other?.name ?? missing;
    element.querySelector(".right").textContent = other && view.wipe < 1 ? "result" : "";
    element.querySelector("output").value = numbered(pane.axis, view.cursor[pane.axis]);
    pane.slider.value = view.cursor[pane.axis];
    drawScale(pane, at);
  }

  /** A layer's value at a voxel in one of the cursor's planes; NaN if it is not known. */
  function valueAt(layer, voxel) {
    const axis = voxel.findIndex((place, n) => place === view.cursor[n]);
    const { down, across } = axesOf(axis);
    return planeOf(layer, axis)?.values[voxel[down] * shape[across] + voxel[across]] ?? NaN;
  }

  /** A page keeps values to 16 bits, so digits finer than a level would be invented. */
  function rounded(value, layer = 0) {
    const finest = 10 ** Math.ceil(Math.log10(layers[layer].step));
    return finest ? short(Math.round(value / finest) * finest) : short(value, 6);
  }

  function showValue() {
    const voxel = view.pointer ?? view.cursor;
    const where = NAMES.map((name, n) => `${name} ${numbered(n, voxel[n])}`);
    const [own, ...others] = layers.map((_, layer) => valueAt(layer, voxel));
    const asides = others.map((value, n) =>
      isNaN(value) ? "" : `; ${layers[n + 1].name} ${rounded(value, n + 1)}`,
    );
    const value = isNaN(own) ? "…" : rounded(own);
    root.querySelector(".readout").textContent =
      `${where.slice(shape[0] > 1 ? 0 : 1).join(", ")}: ${value} per ${unit}${asides.join("")}`;
  }

  function showMeasure() {
    const { kind, axis, from, to } = view.mark ?? {};
    const plane = kind && planeOf(0, axis);
    const text = root.querySelector(".measure");
    const graph = root.querySelector(".profile");
    graph.hidden = kind !== "line";
    text.textContent = "";
    if (!plane) return;
    const sides = Object.values(axesOf(axis));
    const ends = sides.map(
      (side, n) => `${NAMES[side]}s ${numbered(side, from[n])} to ${numbered(side, to[n])}`,
    );
    if (kind === "line") {
      const length = Math.hypot(...sides.map((side, n) => (to[n] - from[n]) * steps[side]));
      const profile = profileOf(plane, from, to);
      const mean = profile.reduce((sum, value) => sum + value) / profile.length;
      drawProfile(graph, profile);
      text.textContent = `Line, ${ends.join(", ")}: length ${short(length)} ${lengthUnit}, mean ${short(mean)}`;
    } else {
      const { count, mean, deviation, least, most } = statisticsOf(plane, from, to);
      text.textContent =
        `Box, ${ends.join(", ")}: mean ${short(mean)}, deviation ${short(deviation)},` +
        ` from ${rounded(least)} to ${rounded(most)}, in ${count} values`;
    }
  }

  const histogram = root.querySelector(".histogram");
  const windowEnds = () => [view.level - view.width / 2, view.level + view.width / 2];

  function showHistogram() {
    const plane = panes[view.active].shown;
    if (!plane) return;
    plane.counts ??= histogramOf(plane, leftmost, rightmost, BINS);
    const shares = windowEnds().map((end) => (end - leftmost) / (rightmost - leftmost));
    drawHistogram(histogram, plane.counts, shares);
  }

  /** Download the pane that was last used, as it is shown, with its scale bar. */
  function save() {
    const pane = panes[view.active];
    const at = placement(pane);
    const copy = Object.assign(document.createElement("canvas"), {
      width: pane.canvas.width,
      height: pane.canvas.height,
    });
    const context = copy.getContext("2d");
    context.fillRect(0, 0, copy.width, copy.height);
    context.drawImage(pane.canvas, 0, 0);
    context.scale(devicePixelRatio, devicePixelRatio);
    context.fillStyle = "#fff";
    context.font = "12px system-ui, sans-serif";
    context.fillRect(8, at.height - 11, scaleBar(at).width, 3);
    context.fillText(scaleBar(at).text, 8, at.height - 16);
    const download = `${NAMES[pane.axis]}-${numbered(pane.axis, view.cursor[pane.axis])}.png`;
    Object.assign(document.createElement("a"), { download, href: copy.toDataURL() }).click();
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
    control("time").value = view.time;
    control("time").closest("label").querySelector("output").value = view.time;
    // Until it is zoomed or measured, a finger on the image scrolls the page.
    const isHeld = view.zoom > 1 || tool() !== "move";
    for (const { canvas } of panes) canvas.style.touchAction = isHeld ? "none" : "pan-y";
    showValue();
    showMeasure();
    showHistogram();
  }

  // ---- Controls

  const tool = () => root.querySelector("[name=tool]:checked").value;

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

  /** The nearest voxel to a pointer, as a point of the pane's plane. */
  function pointOf(pane, event) {
    const place = placeOf(pane, event);
    return [pane.down, pane.across].map((axis) => clamp(Math.floor(place[axis]), 0, shape[axis] - 1));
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

    listen(canvas, "pointerdown", (event) => {
      view.active = pane.axis;
      if (tool() !== "move" && !pressed.size) {
        const point = pointOf(pane, event);
        view.mark = { kind: tool(), axis: pane.axis, from: point, to: point };
      }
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
      } else if (view.mark && tool() !== "move") {
        view.mark.to = pointOf(pane, event);
      } else {
        const [from, to] = [placeOf(pane, before), placeOf(pane, event)];
        view.centre = view.centre.map((centre, axis) => centre + from[axis] - to[axis]);
      }
    });
    listen(canvas, "pointerup", (event) => {
      if (pressed.delete(event.pointerId) && travelled < 5 && tool() === "move") {
        view.cursor = voxelOf(pane, event) ?? view.cursor;
        view.pointer = null;
      }
    });
    canvas.addEventListener("pointercancel", (event) => pressed.delete(event.pointerId));
    canvas.addEventListener("pointerleave", () => {
      view.pointer = null;
      showValue();
    });
    listen(canvas, "wheel", (event) => {
      const way = Math.sign(event.deltaY);
      const turnsPages = shape[0] > 1 && !(event.ctrlKey || event.metaKey);
      if (!way || (shape[0] === 1 && way > 0 && view.zoom === 1)) return false; // the page scrolls
      event.preventDefault();
      view.active = pane.axis;
      if (turnsPages) moveCursor(pane.axis, view.cursor[pane.axis] + way);
      else zoomAbout(placeOf(pane, event), view.zoom / 1.2 ** way);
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
  listen(control("time"), "input", ({ target }) => void (view.time = Number(target.value)));
  listen(root.querySelector(".tools"), "change", () => void (view.mark = null));
  control("save").addEventListener("click", save);

  /** Pressing the histogram takes the nearer end of the window, and dragging moves it. */
  function followWindow() {
    let held = null;
    const valueOf = ({ clientX }) => {
      const { left, width } = histogram.getBoundingClientRect();
      return leftmost + ((clientX - left) / width) * (rightmost - leftmost);
    };
    const move = (event) => {
      if (held === null) return false;
      const other = windowEnds()[1 - held];
      const way = held ? 1 : -1;
      view.width = Math.max(way * (valueOf(event) - other), span / BINS);
      view.level = other + (way * view.width) / 2;
    };
    listen(histogram, "pointerdown", (event) => {
      held = Number(valueOf(event) > view.level);
      histogram.setPointerCapture(event.pointerId);
      move(event);
    });
    listen(histogram, "pointermove", move);
    histogram.addEventListener("lostpointercapture", () => (held = null));
  }

  followWindow();

  reset();
  root.hidden = false;
  new ResizeObserver(draw).observe(panes[0].canvas);
  draw();
})();
