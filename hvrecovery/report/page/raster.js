// Which cell each pixel shows, for a flat mesh, a surface, a solid with a cut, or dots.
//
// That is found once for each way of looking. A map then only weighs its values at each pixel, and
// the pointer's place gives a value at once. A canvas needs no graphics card, and prints.

const WIDTH = 480;

// The triangles that only one tetrahedron has, as its number and three of its corners.
function outerFaces(cells, count) {
  const faces = new Map();
  for (let cell = 0; cell < cells.length / 4; cell++) {
    for (const face of [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]) {
      const [a, b, c] = face.map((k) => cells[4 * cell + k]).sort((x, y) => x - y);
      const key = (a * count + b) * count + c;
      if (!faces.delete(key)) faces.set(key, [cell, face]);
    }
  }
  return [...faces.values()];
}

class Raster {
  constructor(view) {
    this.view = view;
    this.dimension = view.axes.length;
    this.count = view.nodes.length;
    const columns = view.axes.map((_, k) => view.corners.filter((_, i) => i % this.dimension === k));
    this.ranges = columns.map((column) => rangeOf(column));
    const extents = this.ranges.map(([low, high]) => high - low || 1);
    const longest = Math.max(...extents);
    // A sliver would show nothing, so it is stretched.
    const sizes = extents.map((extent, k) => (view.toScale ? Math.max(extent / longest, 0.1) : k ? 0.75 : 1));
    this.isStretched = view.toScale && Math.min(...extents) < 0.1 * longest;
    this.sizes = sizes;
    this.unit = columns.map((column, k) => column.map((x) => ((x - this.ranges[k][0]) / extents[k] - 0.5) * sizes[k]));
    this.width = WIDTH;
    const margin = view.width === 1 ? 20 : 0;
    if (this.dimension === 2) {
      this.zoom = (WIDTH - margin) / Math.max(...sizes);
      this.height = Math.ceil(this.zoom * sizes[1]) + margin;
    } else {
      this.height = 400;
      this.zoom = (this.height - margin) / Math.hypot(...sizes);
    }
    const cellCount = view.cells.length / view.width;
    this.faces = view.width === 4 ? outerFaces(view.cells, this.count) : Array.from({ length: cellCount }, (_, cell) => [cell, [0, 1, 2]]);
  }

  // `turn` and `tilt` are in degrees. The share `cut` of the solid is removed along the `axis`.
  look({ turn, tilt, axis, cut }) {
    const pixels = this.width * this.height;
    this.cellAt = new Int32Array(pixels).fill(-1);
    this.weights = new Float32Array(4 * pixels);
    this.light = new Float32Array(pixels);
    this.depth = new Float32Array(pixels).fill(-Infinity);
    const [a, b] = [turn, tilt].map((degrees) => (degrees * Math.PI) / 180);
    this.rotation = [
      [Math.cos(a), Math.sin(a), 0],
      [-Math.sin(a) * Math.sin(b), Math.cos(a) * Math.sin(b), Math.cos(b)],
      [Math.sin(a) * Math.cos(b), -Math.cos(a) * Math.cos(b), Math.sin(b)],
    ];
    if (this.dimension === 2) this.rotation = [[1, 0], [0, 1], [0, 0]];
    // The side that faces the viewer is cut away, where `beyond` is positive.
    const side = this.rotation[2][axis] < 0 ? -1 : 1;
    const plane = (0.5 - cut) * this.sizes[axis] + (cut ? 1e-7 : 1);
    this.placed = Array.from({ length: this.count }, (_, i) => {
      const [x, y, z] = this.rotation.map((row) => this.zoom * row.reduce((sum, r, k) => sum + r * this.unit[k][i], 0));
      return [this.width / 2 + x, this.height / 2 - y, z, cut ? side * this.unit[axis][i] - plane : -1];
    });
    if (this.view.width === 1) return this.placed.forEach((place, i) => this.dot(i, place));
    const own = [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]];
    for (const [cell, face] of this.faces) this.triangle(cell, face.map((k) => own[k]), true);
    if (cut && this.view.width === 4) {
      for (let cell = 0; cell < this.view.cells.length / 4; cell++) this.section(cell);
    }
  }

  cornerOf(cell, k) {
    return this.view.cells[this.view.width * cell + k];
  }

  dot(cell, [x, y, z, beyond]) {
    const radius = Math.min(9, Math.max(1.5, 100 / Math.sqrt(this.count)));
    for (let row = Math.ceil(y - radius); row <= y + radius && beyond <= 0; row++) {
      for (let column = Math.ceil(x - radius); column <= x + radius; column++) {
        const pixel = row * this.width + column;
        if (Math.hypot(column - x, row - y) > radius || !(z > this.depth[pixel])) continue;
        this.depth[pixel] = z;
        this.cellAt[pixel] = cell;
        this.weights[4 * pixel] = this.light[pixel] = 1;
      }
    }
  }

  // Where the plane meets a tetrahedron: a triangle or a quadrilateral.
  section(cell) {
    const beyond = [0, 1, 2, 3].map((k) => this.placed[this.cornerOf(cell, k)][3]);
    const points = [];
    for (let i = 0; i < 4; i++) {
      for (let j = 0; j < 4 && beyond[i] > 0; j++) {
        if (beyond[j] > 0) continue;
        const weights = [0, 0, 0, 0];
        weights[i] = beyond[j] / (beyond[j] - beyond[i]);
        weights[j] = 1 - weights[i];
        points.push(weights);
      }
    }
    for (let k = 2; k < points.length; k++) this.triangle(cell, points.slice(k - 2, k + 1), false);
  }

  // Its three points are given by their weights on the cell's corners.
  triangle(cell, points, isClipped) {
    const [p, q, r] = points.map((weights) => {
      const place = [0, 0, 0, 0];
      for (let k = 0; k < this.view.width; k++) {
        const corner = this.placed[this.cornerOf(cell, k)];
        for (let c = 0; c < 4; c++) place[c] += weights[k] * corner[c];
      }
      return place;
    });
    const u = q.map((x, c) => x - p[c]);
    const v = r.map((x, c) => x - p[c]);
    const area = u[0] * v[1] - u[1] * v[0];
    if (!area) return;
    const normal = [u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], area];
    const light = 0.72 + (0.28 * Math.abs(area)) / Math.hypot(...normal);
    const right = Math.min(this.width, Math.max(p[0], q[0], r[0]));
    const bottom = Math.min(this.height, Math.max(p[1], q[1], r[1]));
    const left = Math.max(0, Math.floor(Math.min(p[0], q[0], r[0])));
    for (let row = Math.max(0, Math.floor(Math.min(p[1], q[1], r[1]))); row < bottom; row++) {
      for (let column = left; column < right; column++) {
        const x = column + 0.5 - p[0];
        const y = row + 0.5 - p[1];
        const s = (x * v[1] - y * v[0]) / area;
        const t = (y * u[0] - x * u[1]) / area;
        if (s < -1e-6 || t < -1e-6 || s + t > 1 + 1e-6) continue;
        const pixel = row * this.width + column;
        const z = p[2] + s * u[2] + t * v[2];
        if (z < this.depth[pixel] || (isClipped && p[3] + s * u[3] + t * v[3] > 0)) continue;
        this.depth[pixel] = z;
        this.cellAt[pixel] = cell;
        this.light[pixel] = light;
        for (let k = 0; k < 4; k++) {
          this.weights[4 * pixel + k] = (1 - s - t) * points[0][k] + s * points[1][k] + t * points[2][k];
        }
      }
    }
  }

  // The corner nearest to what a place on the canvas shows, or -1.
  cornerAt(x, y) {
    const pixel = Math.floor(y) * this.width + Math.floor(x);
    if (!(this.cellAt[pixel] >= 0)) return -1;
    const weights = this.weights.subarray(4 * pixel, 4 * pixel + 4);
    return this.cornerOf(this.cellAt[pixel], weights.indexOf(Math.max(...weights)));
  }

  // `values` are by node.
  paint(canvas, values, [low, high], colours, marked) {
    const { cells, nodes, width } = this.view;
    const context = canvas.getContext("2d");
    const image = context.createImageData(this.width, this.height);
    const { cellAt, weights, light } = this;
    for (let pixel = 0; pixel < cellAt.length; pixel++) {
      if (cellAt[pixel] < 0) continue;
      let value = 0;
      for (let k = 0; k < width; k++) {
        value += weights[4 * pixel + k] * (values[nodes[cells[width * cellAt[pixel] + k]]] - low);
      }
      if (Number.isNaN(value)) continue;
      const shade = high > low ? Math.max(0, Math.min(255, Math.floor((256 * value) / (high - low)))) : 128;
      for (let c = 0; c < 3; c++) image.data[4 * pixel + c] = light[pixel] * colours[3 * shade + c];
      image.data[4 * pixel + 3] = 255;
    }
    context.putImageData(image, 0, 0);
    if (this.dimension === 3) this.drawAxes(context);
    for (const [colour, line] of marked < 0 ? [] : [["white", 5], ["black", 2]]) {
      context.strokeStyle = colour;
      context.lineWidth = line;
      context.beginPath();
      context.arc(this.placed[marked][0], this.placed[marked][1], 7, 0, 2 * Math.PI);
      context.stroke();
    }
  }

  drawAxes(context) {
    Object.assign(context, { strokeStyle: GREY, fillStyle: GREY, lineWidth: 2, font: "20px sans-serif" });
    Object.assign(context, { textAlign: "center", textBaseline: "middle" });
    const [x, y] = [50, this.height - 50];
    this.view.axes.forEach((name, k) => {
      const [across, up] = [this.rotation[0][k], this.rotation[1][k]];
      context.beginPath();
      context.moveTo(x, y);
      context.lineTo(x + 28 * across, y - 28 * up);
      context.stroke();
      context.fillText(name, x + 40 * across, y - 40 * up);
    });
  }
}
