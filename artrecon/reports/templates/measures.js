// Measuring a plane, and drawing what was measured. A point is [row, column], in whole voxels.
"use strict";

const short = (value, digits = 4) => String(Number(value.toPrecision(digits)));

/** The values along a line, about a voxel apart, by bilinear interpolation. */
function profileOf({ rows, columns, values }, from, to) {
  const count = Math.ceil(Math.hypot(to[0] - from[0], to[1] - from[1]));
  const at = (row, column) =>
    values[Math.min(row, rows - 1) * columns + Math.min(column, columns - 1)];
  return Array.from({ length: count + 1 }, (_, step) => {
    const [y, x] = from.map((start, n) => start + ((to[n] - start) * step) / Math.max(count, 1));
    const row = Math.floor(y);
    const column = Math.floor(x);
    const along = (line) => at(line, column) + (x - column) * (at(line, column + 1) - at(line, column));
    return along(row) + (y - row) * (along(row + 1) - along(row));
  });
}

/** The count, mean, standard deviation and range of the voxels in a box, with its corners. */
function statisticsOf({ columns, values }, from, to) {
  const [top, left] = from.map((place, n) => Math.min(place, to[n]));
  const [bottom, right] = from.map((place, n) => Math.max(place, to[n]));
  const found = { count: 0, mean: 0, squares: 0, least: Infinity, most: -Infinity };
  for (let row = top; row <= bottom; row++) {
    for (const value of values.subarray(row * columns + left, row * columns + right + 1)) {
      const change = value - found.mean;
      found.count++;
      found.mean += change / found.count;
      found.squares += change * (value - found.mean);
      found.least = Math.min(found.least, value);
      found.most = Math.max(found.most, value);
    }
  }
  return { ...found, deviation: Math.sqrt(found.squares / found.count) };
}

/** How many of a plane's values fall into each of so many equal parts of a range. */
function histogramOf({ values }, low, high, bins) {
  const counts = new Uint32Array(bins);
  for (const value of values) counts[Math.floor(((value - low) / (high - low)) * bins)]++;
  return counts;
}

/** Clear a canvas, and return a context on it that counts in CSS pixels. */
function freshContext(canvas) {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  return context;
}

/** Bars on a logarithmic scale, behind the window, whose ends are shares of the width. */
function drawHistogram(canvas, counts, ends) {
  const context = freshContext(canvas);
  const { clientWidth: width, clientHeight: height } = canvas;
  const [left, right] = ends.map((share) => share * width);
  context.fillStyle = "#dcebf5";
  context.fillRect(left, 0, right - left, height);
  const tallest = Math.log1p(Math.max(...counts, 1));
  context.fillStyle = "#57606a";
  counts.forEach((count, bin) => {
    const tall = (Math.log1p(count) / tallest) * (height - 2);
    context.fillRect((bin * width) / counts.length, height - tall, width / counts.length, tall);
  });
  context.fillStyle = "#0072b2";
  for (const end of [left, right]) context.fillRect(end - 1.5, 0, 3, height);
}

function drawProfile(canvas, profile) {
  const context = freshContext(canvas);
  const { clientWidth: width, clientHeight: height } = canvas;
  const least = Math.min(...profile);
  const most = Math.max(...profile);
  context.strokeStyle = "#0072b2";
  context.lineWidth = 1.5;
  profile.forEach((value, step) => {
    const share = (value - least) / (most - least || 1);
    context.lineTo((step * width) / Math.max(profile.length - 1, 1), 15 + (1 - share) * (height - 30));
  });
  context.stroke();
  context.fillStyle = "#57606a";
  context.font = "12px system-ui, sans-serif";
  context.fillText(short(most), 3, 12);
  context.fillText(short(least), 3, height - 3);
}
