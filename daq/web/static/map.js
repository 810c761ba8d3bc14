// A drawing to scale, with a grid in metres.

import { svg } from "./dom.js";

const WIDTH = 640, LEFT = 58, BOTTOM = 24, EDGE = 18;
const RADIUS_95 = Math.sqrt(5.991);

function nice(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [5, 2, 1].find((step) => step * power <= value * 1.000001);
}

export class ScaleMap {
  /** `axes` picks two coordinates. All `positions` will be in view. */
  constructor(positions, axes, height, least = 1) {
    this.axes = axes;
    const spans = axes.map((axis) => {
      const values = positions.length ? positions.map((p) => p[axis]) : [0];
      const [low, high] = [Math.min(...values), Math.max(...values)];
      return { middle: (low + high) / 2, size: 1.12 * Math.max(high - low, least) };
    });
    const room = [WIDTH - LEFT - EDGE, height - BOTTOM - EDGE];
    this.scale = Math.min(...spans.map((span, i) => room[i] / span.size));
    this.x = (value) => LEFT + room[0] / 2 + (value - spans[0].middle) * this.scale;
    this.y = (value) => EDGE + room[1] / 2 - (value - spans[1].middle) * this.scale;
    this.node = svg("svg", { viewBox: `0 0 ${WIDTH} ${height}`, role: "img" });

    const step = nice(130 / this.scale), digits = Math.max(0, -Math.floor(Math.log10(step)));
    spans.forEach(({ middle }, i) => {
      const half = room[i] / 2 / this.scale;
      for (let n = Math.ceil((middle - half) / step); n * step <= middle + half; n++) {
        const [x, y, words] = [this.x(n * step), this.y(n * step), (n * step).toFixed(digits)];
        this.add("line", i ? { x1: LEFT, x2: WIDTH - EDGE, y1: y, y2: y } : { x1: x, x2: x, y1: EDGE, y2: height - BOTTOM }, "grid");
        this.add("text", i ? { x: LEFT - 6, y: y + 4, "text-anchor": "end" } : { x, y: height - 8, "text-anchor": "middle" }, null, words);
      }
    });
    this.add("text", { x: 2, y: 11 }, null, `${"xyz"[axes[1]]} against ${"xyz"[axes[0]]}, in m`);
  }

  add(tag, attributes, kind, ...children) {
    this.node.append(svg(tag, { ...attributes, class: kind }, ...children));
  }

  at(position) {
    return [this.x(position[this.axes[0]]), this.y(position[this.axes[1]])];
  }

  caption(words) {
    this.add("text", { x: WIDTH - EDGE, y: 11, "text-anchor": "end" }, null, words);
  }

  label(position, words, dx = 10, dy = -8) {
    const [x, y] = this.at(position);
    this.add("text", { x: x + dx, y: y + dy, "text-anchor": dx < 0 ? "end" : null }, null, words.slice(0, 24));
  }

  triangle(position, kind) {
    const [x, y] = this.at(position);
    this.add("path", { d: `M${x} ${y - 7}l7 12h-14z` }, kind);
  }

  cross(position, kind) {
    const [x, y] = this.at(position);
    this.add("path", { d: `M${x - 9} ${y}h18M${x} ${y - 9}v18` }, kind);
  }

  line(positions, kind) {
    this.add("polyline", { points: positions.map((p) => this.at(p)).join(" ") }, kind);
  }

  /** The half axes and direction of a result's 95 % ellipse in this view. */
  shape({ covariance_m2: c }) {
    const [i, j] = this.axes;
    const mean = (c[i][i] + c[j][j]) / 2, half = Math.hypot((c[i][i] - c[j][j]) / 2, c[i][j]);
    const radii = [mean + half, Math.max(mean - half, 0)].map((variance) => RADIUS_95 * Math.sqrt(variance));
    return { radii, degrees: (Math.atan2(2 * c[i][j], c[i][i] - c[j][j]) * 90) / Math.PI };
  }

  /** A round factor that makes these results' ellipses large enough to see. */
  magnification(results) {
    const sizes = results.map((result) => this.shape(result).radii[0]).sort((a, b) => a - b);
    return sizes.length ? Math.max(1, nice(20 / (sizes[sizes.length >> 1] * this.scale + 1e-9))) : 1;
  }

  ellipse(result, kind, times = 1) {
    const [cx, cy] = this.at(result.position_m), { radii, degrees } = this.shape(result);
    const [rx, ry] = radii.map((radius) => radius * this.scale * times);
    const doubt = result.status === "ok" ? "" : "doubtful";
    this.add("ellipse", { cx, cy, rx, ry, transform: `rotate(${-degrees} ${cx} ${cy})` }, `ellipse ${kind} ${doubt}`);
    this.add("circle", { cx, cy, r: 1.8 }, "dot");
  }
}
