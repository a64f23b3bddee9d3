// Where the viewer's planes come from: the page itself, or the program that serves it.
// Every triple is [slice, row, column]. A plane is {rows, columns, values}, NaN where it has none.
"use strict";

/** The axes that run down and across a plane which cuts `axis`. */
const axesOf = (axis) => ({ down: axis ? 0 : 1, across: axis === 2 ? 1 : 2 });

/** Keeps the last few answers of `make`, by its arguments. */
function remembering(make, most) {
  const known = new Map();
  return (...given) => {
    const key = given.join();
    const answer = known.has(key) ? known.get(key) : make(...given);
    known.delete(key);
    known.set(key, answer);
    if (known.size > most) known.delete(known.keys().next().value);
    return answer;
  };
}

/** Planes of the layers that are packed into the page, as 16-bit levels. */
function packedPlanes(settings, elements) {
  const { shape } = settings;
  const strides = [shape[1] * shape[2], shape[2], 1];
  const packed = elements.map((element) => {
    const text = atob(element.textContent);
    const levels = new Uint16Array(text.length / 2);
    for (let at = 0; at < levels.length; at++) {
      levels[at] = text.charCodeAt(2 * at) | (text.charCodeAt(2 * at + 1) << 8);
    }
    return levels;
  });
  return remembering((layer, time, axis, index) => {
    const { low, step, first } = settings.layers[layer];
    const { down, across } = axesOf(axis);
    const origin = (time * shape[0] - first) * strides[0] + index * strides[axis];
    const values = new Float32Array(shape[down] * shape[across]);
    for (let row = 0, at = 0; row < shape[down]; row++) {
      for (let column = 0; column < shape[across]; column++) {
        const level = packed[layer][origin + row * strides[down] + column * strides[across]];
        values[at++] = low + step * level;
      }
    }
    return { rows: shape[down], columns: shape[across], values };
  }, 12);
}

/** Planes that are fetched. Until one is there the answer is null, and `arrived` is called then. */
function servedPlanes(settings, arrived) {
  const token = new URLSearchParams(location.search).get("token");
  const slotOf = remembering(() => ({ plane: null }), 12);
  // One request for each axis at a time, so that a fast wheel skips the planes in between.
  const isBusy = [false, false, false];

  async function fill(slot, time, axis, index) {
    const { down, across } = axesOf(axis);
    isBusy[axis] = true;
    const answer = await fetch(`plane?${new URLSearchParams({ token, time, axis, index })}`);
    if (!answer.ok) throw new Error(await answer.text());
    const values = new Float32Array(await answer.arrayBuffer());
    slot.plane = { rows: settings.shape[down], columns: settings.shape[across], values };
    isBusy[axis] = false;
  }

  return (_, time, axis, index) => {
    const slot = slotOf(time, axis, index);
    if (!slot.plane && !isBusy[axis]) fill(slot, time, axis, index).then(arrived, arrived);
    return slot.plane;
  };
}
