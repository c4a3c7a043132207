// Values along one axis, as lines or dots, with a band behind them.

const GREY = "#4d5560";
const LINES = ["#0b5394", "#d9730d", "#2e8540", "#8e44ad"];

function ticksOf(low, high) {
  const rough = (high - low) / 5;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, k) => (first + k) * step);
}

function padded([low, high], share) {
  const isFlat = high - low <= 1e-12 * Math.abs(high);
  const pad = isFlat ? Math.abs(high) / 10 || 1 : share * (high - low);
  return [low - pad, high + pad];
}

class Curves {
  constructor(view) {
    this.view = view;
    this.width = 900;
    this.height = 520;
    this.box = { left: 130, right: 860, top: 16, bottom: 430 };
    this.xRange = padded(rangeOf(view.corners), view.width === 1 ? 0.06 : 0);
  }

  across(x) {
    const [low, high] = this.xRange;
    return this.box.left + ((this.box.right - this.box.left) * (x - low)) / (high - low);
  }

  cornerAt(x) {
    const distances = this.view.corners.map((corner) => Math.abs(this.across(corner) - x));
    return distances.indexOf(Math.min(...distances));
  }

  // Each of the `lines` has a colour and values by node. A `band` has its lower and upper values.
  paint(canvas, lines, range, band, marked) {
    const { corners, nodes } = this.view;
    const { top, bottom } = this.box;
    const [low, high] = padded(range, 0.04);
    const up = (value) => bottom - ((bottom - top) * (value - low)) / (high - low);
    const context = canvas.getContext("2d");
    context.clearRect(0, 0, this.width, this.height);
    this.drawAxes(context, low, high, up);
    const isJoined = this.view.width > 1 && corners.length > 1;
    if (band) {
      context.fillStyle = "#cfe1f2";
      context.beginPath();
      for (let i = isJoined ? 1 : 0; i < corners.length; i++) {
        const ends = isJoined ? [i - 1, i] : [i, i];
        const [a, b] = ends.map((k, side) => this.across(corners[k]) + (isJoined ? 0 : 16 * side - 8));
        const [[lowA, highA], [lowB, highB]] = ends.map((k) => band.map((edge) => up(edge[nodes[k]])));
        if (Number.isNaN(lowA + lowB)) continue;
        context.moveTo(a, lowA);
        for (const place of [[b, lowB], [b, highB], [a, highA]]) context.lineTo(...place);
      }
      context.fill();
    }
    for (const { values, colour } of lines) {
      Object.assign(context, { strokeStyle: colour, fillStyle: colour, lineWidth: 4, lineJoin: "round" });
      context.beginPath();
      corners.forEach((corner, i) => {
        const [x, y] = [this.across(corner), up(values[nodes[i]])];
        if (!isJoined) context.fillRect(x - 5, y - 5, 10, 10);
        else if (i && !Number.isNaN(values[nodes[i - 1]])) context.lineTo(x, y);
        else context.moveTo(x, y);
      });
      context.stroke();
    }
    if (marked >= 0) {
      context.fillStyle = GREY;
      context.fillRect(this.across(corners[marked]) - 1, top, 2, bottom - top);
    }
  }

  drawAxes(context, low, high, up) {
    const { corners, labels, axes } = this.view;
    const { left, right, bottom } = this.box;
    Object.assign(context, { font: "26px sans-serif", textAlign: "right", textBaseline: "middle" });
    for (const tick of ticksOf(low, high)) {
      context.fillStyle = "#e6e9ec";
      context.fillRect(left, up(tick) - 1, right - left, 2);
      context.fillStyle = GREY;
      context.fillText(format(tick, 12), left - 10, up(tick), left - 12);
    }
    context.textAlign = "center";
    const every = Math.ceil(corners.length / 6);
    const ticks = labels
      ? labels.map((label, i) => [corners[i], label]).filter((_, i) => i % every === 0)
      : ticksOf(...this.xRange).map((tick) => [tick, format(tick, 12)]);
    for (const [x, text] of ticks) {
      context.fillRect(this.across(x) - 1, bottom, 2, 10);
      context.fillText(text, this.across(x), bottom + 30, 130);
    }
    context.fillRect(left, bottom, right - left, 2);
    if (!labels) context.fillText(axes[0], (left + right) / 2, bottom + 68);
  }
}
