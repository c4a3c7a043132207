// The sliders, and numbers as the page prints them.

// The inputs, as the sliders have them.
class Point {
  constructor(data, onChange) {
    this.standardAt = standardOf(data);
    this.sliders = data.sliders.map((slider, k) => ({
      ...slider,
      values: unpack(slider.values),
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

  standard() {
    return this.standardAt(this.sliders.map(({ element }) => element.value));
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
