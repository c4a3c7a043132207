"use strict";
// The surrogate in the page, without any of its controls. packing.py, sliders.py and excerpt.py write what this reads.

function unpack({ kind, scale, data }) {
  const types = { u2: Uint16Array, u4: Uint32Array, f4: Float32Array, f8: Float64Array };
  const text = atob(data);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const array = new types[kind](bytes.buffer);
  return kind === "f4" ? new Float64Array(array).map((value) => value * scale) : array;
}

// The product of a vector and a matrix with that many columns, added to `sums`.
function addProduct(sums, vector, matrix) {
  const columns = sums.length;
  for (let i = 0; i < vector.length; i++) {
    const factor = vector[i];
    for (let j = 0; j < columns; j++) sums[j] += factor * matrix[i * columns + j];
  }
  return sums;
}

// The product of a square matrix and a vector.
function transformed(matrix, vector) {
  const size = vector.length;
  return vector.map((_, i) => vector.reduce((sum, x, j) => sum + matrix[i * size + j] * x, 0));
}

// One input's orthonormal functions at z, by their three-term recurrence.
function functionsAt(family, z) {
  const { diagonal, beside, tame } = family;
  const x = tame ? Math.tanh(z / tame) : z;
  const values = [1];
  for (let k = 0; k < beside.length; k++) {
    const below = k ? beside[k - 1] * values[k - 1] : 0;
    values.push(((x - diagonal[k]) * values[k] - below) / beside[k]);
  }
  if (!tame) return values;
  values[1] = z;
  return transformed(family.transform, values);
}

// excerpt.py packs a polynomial in a way of its own, in the sliders' variables alone.
function polynomialOf(data) {
  const [variables, degrees, coefficients] = [data.variables, data.degrees, data.coefficients].map(unpack);
  const families = data.families.map((family) =>
    family.tame ? { ...family, transform: unpack(family.transform) } : family,
  );
  return (standard) => {
    const tables = [];
    for (const family of families) {
      for (const slider of family.sliders) tables[slider] = functionsAt(family, standard[slider]);
    }
    const width = degrees.length / data.terms;
    const terms = new Float64Array(data.terms).fill(1);
    degrees.forEach((degree, i) => {
      if (degree) terms[Math.floor(i / width)] *= tables[variables[i]][degree];
    });
    return addProduct(new Float64Array(data.rank), terms, coefficients);
  };
}

// The sum of the rows, each times its weight.
function combination(weights, rows) {
  return rows[0].map((_, k) => rows.reduce((sum, row, i) => sum + weights[i] * row[k], 0));
}

function squaredDistance(a, b) {
  return a.reduce((sum, x, j) => sum + (x - b[j]) ** 2, 0);
}

// The cubic with these values and slopes on the grid, which is constant beyond its ends.
function cubicAt(grid, values, slopes, place) {
  const next = grid.findIndex((x) => x > place);
  if (next < 1) return values.at(next);
  const step = grid[next] - grid[next - 1];
  const t = (place - grid[next - 1]) / step;
  const rise = t * t * (3 - 2 * t);
  const bend = step * t * (1 - t);
  const rows = [values[next - 1], values[next], slopes[next - 1], slopes[next]];
  return combination([1 - rise, rise, bend * (1 - t), -bend * t], rows);
}

// Every other response, by its kind. Each gets its arrays by name, as numbers, lists or lists of
// rows, and the coordinates of its parts by theirs. It also gets the standard variables z of all
// inputs, and returns the list of its coordinates.
const RESPONSES = {
  kernel({ features, centre, metric, nodes, tail, weights, linear, constant }, z) {
    const [columns, forms, marks] = features;
    const form = [(x) => x, (x) => Math.log(Math.max(x, 1e-14)), (x) => Number(Math.abs(x) < 1e-6)];
    const seen = columns.length ? columns.map((j, k) => form[forms[k]](z[j] - marks[k])) : z;
    const x = seen.map((value, k) => value - centre[k]);
    const stretched = combination(x, metric);
    const halves = nodes.map((node) => squaredDistance(node, stretched) / 2);
    const bumps = halves.map((s) => Math.exp(tail ? -Math.log1p(tail * s) / tail : -s));
    return combination([1, ...x, ...bumps], [constant, ...linear, ...weights]);
  },
  aligned({ amount, shape, warp, grid, shapes, shape_slopes, axis, wrapping, offset, projection }) {
    const [[length, origin], [least, period]] = [warp, wrapping];
    const theta = Math.min(20, Math.max(-20, -amount[0]));
    const [values, slopes] = [shapes, shape_slopes].map((all) =>
      grid.map((_, i) => combination([1, ...shape], all.map((each) => each[i]))),
    );
    const places = axis.map((t) => (length ? t + length * theta : origin + (t - origin) * Math.exp(theta)));
    const curves = places.flatMap((place) => cubicAt(grid, values, slopes, place));
    const wrapped = curves.map((x) => (period ? x - period * Math.floor((x - least) / period) : x));
    return combination(wrapped.map((x, i) => x - offset[i]), projection);
  },
  extreme({ original, matrix, offsets, sign }) {
    return [sign * combination([1, ...original], [offsets, ...matrix]).reduce((a, b) => Math.max(a, b))];
  },
  limited({ original, lower, upper }) {
    return original.map((x, k) => Math.min(upper[k], Math.max(lower[k], x)));
  },
  sum({ matrix, ...terms }) {
    return combination(Object.values(terms).flat(), matrix);
  },
};

const TRANSFORMS = { identity: (fitted) => fitted, logarithm: Math.exp };

function nested(values, [length, ...rest]) {
  if (length === undefined) return values[0];
  const size = values.length / length;
  return Array.from({ length }, (_, i) => nested(values.subarray(i * size, (i + 1) * size), rest));
}

function responseOf({ kind, arrays, parts, start, columns }) {
  const own = Object.fromEntries(Object.entries(arrays).map(([name, each]) => [name, nested(unpack(each), each.shape)]));
  const z = Array.from(unpack(start));
  const inner = Object.entries(parts).map(([name, part]) => [name, part.kind === "polynomial" ? new Surrogate(part) : { at: responseOf(part) }]);
  return (standard) => {
    columns.forEach((j, slider) => (z[j] = standard[slider]));
    for (const [name, part] of inner) own[name] = Array.from(part.at(standard));
    return RESPONSES[kind](own, z);
  };
}

class Surrogate {
  constructor(data) {
    this.coordinates = data.kind === "polynomial" ? polynomialOf(data) : responseOf(data);
    this.fields = unpack(data.fields);
    this.offset = unpack(data.offset);
    this.transform = TRANSFORMS[data.transform];
  }

  // The shown values, given each slider's standard variable.
  at(standard) {
    return addProduct(this.offset.slice(), this.coordinates(standard), this.fields).map(this.transform);
  }
}

// The sliders' standard variables at their positions. Correlated inputs have their normal scores
// in `variables`, which are made independent here.
function standardOf({ sliders, tied = [], whitening }) {
  const variables = sliders.map((slider) => unpack(slider.variables));
  const matrix = tied.length ? unpack(whitening) : [];
  return (positions) => {
    const standard = variables.map((values, k) => values[positions[k]]);
    const free = transformed(matrix, tied.map((k) => standard[k]));
    tied.forEach((k, i) => (standard[k] = free[i]));
    return standard;
  };
}
