"use strict";
// The surrogate in the page. packing.py, sliders.py and excerpt.py write what this reads.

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

class Polynomial {
  constructor(data) {
    Object.assign(this, data);
    for (const key of ["variables", "degrees", "coefficients", "fields", "offset"]) {
      this[key] = unpack(data[key]);
    }
    this.families = data.families.map((family) =>
      family.tame ? { ...family, transform: unpack(family.transform) } : family,
    );
  }

  // The shown values, given each slider's standard variable.
  at(standard) {
    const tables = [];
    for (const family of this.families) {
      for (const slider of family.sliders) tables[slider] = functionsAt(family, standard[slider]);
    }
    const width = this.degrees.length / this.terms;
    const terms = new Float64Array(this.terms).fill(1);
    this.degrees.forEach((degree, i) => {
      if (degree) terms[Math.floor(i / width)] *= tables[this.variables[i]][degree];
    });
    const coordinates = addProduct(new Float64Array(this.rank), terms, this.coefficients);
    const values = addProduct(this.offset.slice(), coordinates, this.fields);
    return this.isLog ? values.map(Math.exp) : values;
  }
}

// The inputs, as the sliders have them.
class Point {
  constructor(data, onChange) {
    this.tied = data.tied || [];
    this.whitening = this.tied.length ? unpack(data.whitening) : [];
    this.sliders = data.sliders.map((slider, k) => ({
      ...slider,
      values: unpack(slider.values),
      variables: unpack(slider.variables),
      element: document.getElementById(`input-${k}`),
    }));
    for (const slider of this.sliders) {
      this.label(slider);
      slider.element.addEventListener("input", () => {
        this.label(slider);
        onChange();
      });
    }
    document.getElementById("reset")?.addEventListener("click", () => {
      for (const slider of this.sliders) {
        slider.element.value = slider.start;
        this.label(slider);
      }
      onChange();
    });
  }

  label({ element, labels, values }) {
    const text = labels ? labels[element.value] : format(values[element.value], 12);
    element.previousElementSibling.textContent = text;
    element.setAttribute("aria-valuetext", text);
  }

  // Correlated inputs have their normal scores in `variables`, which are made independent here.
  standard() {
    const standard = this.sliders.map(({ variables, element }) => variables[element.value]);
    const free = transformed(this.whitening, this.tied.map((k) => standard[k]));
    this.tied.forEach((k, i) => (standard[k] = free[i]));
    return standard;
  }
}

function format(value, digits = 4) {
  if (!Number.isFinite(value)) return Number.isNaN(value) ? "no value" : String(value);
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  return size && (size < 1e-3 || size >= 1e6) ? rounded.toExponential() : String(rounded);
}

// The digits that tell apart values which are that far from each other.
function digitsFor(size, spread) {
  if (!(spread > 0 && size > spread)) return 3;
  return Math.min(12, 3 + Math.floor(Math.log10(size / spread)));
}

function rangeOf(...arrays) {
  let low = Infinity;
  let high = -Infinity;
  for (const array of arrays) {
    for (const value of array) {
      if (!Number.isFinite(value)) continue;
      low = Math.min(low, value);
      high = Math.max(high, value);
    }
  }
  return low <= high ? [low, high] : [0, 0];
}
