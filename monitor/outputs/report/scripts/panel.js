// One strip chart. It draws only the rows in view, and of those only what a pixel can show.

const MARGIN = { l: 64, r: 12, t: 10, b: 36 };
const CURSOR_REACH_PX = 5;
const SHADE = "2e";

// Runs of rows, [first, end), that each take about a pixel.
function pixelRuns(rows, range, pixels) {
  const [first, end] = rows.within(range);
  const width = (range[1] - range[0]) / pixels;
  const runs = [];
  for (let start = first; start < end; ) {
    const stop = Math.min(Math.max(bisect(rows.x, rows.x[start] + width), start + 1), end);
    runs.push([start, stop]);
    start = stop;
  }
  return runs;
}

// Each run's lowest and highest point, in their order, so that no peak is lost.
function extremes(xs, values, runs) {
  const x = [], y = [];
  for (const [start, stop] of runs) {
    let low = start, high = start;
    for (let i = start + 1; i < stop; i++) {
      if (values[i] < values[low] || Number.isNaN(values[low])) low = i;
      if (values[i] > values[high] || Number.isNaN(values[high])) high = i;
    }
    for (const i of new Set([Math.min(low, high), Math.max(low, high)])) {
      x.push(xs[i]);
      y.push(values[i]);
    }
  }
  return { x, y };
}

// A value between two gaps makes no line.
function lonePoints({ x, y }) {
  const lone = (_, i) => Number.isFinite(y[i]) && !Number.isFinite(y[i - 1]) && !Number.isFinite(y[i + 1]);
  return { x: x.filter(lone), y: y.filter(lone) };
}

// A closed outline of the 95 % bounds for each stretch that has them, with gaps between.
function boundsOutline(xs, values, sigmas, runs) {
  const points = [];
  let lower = [];
  const close = () => {
    if (lower.length) points.push(...lower.reverse(), [NaN, NaN]);
    lower = [];
  };
  for (const [start, stop] of runs) {
    let low = Infinity, high = -Infinity;
    for (let i = start; i < stop; i++) {
      const reach = description.sigmasFor95Percent * sigmas[i];
      if (values[i] - reach < low) low = values[i] - reach;
      if (values[i] + reach > high) high = values[i] + reach;
    }
    if (low > high) close();
    else {
      points.push([xs[start], high]);
      lower.push([xs[start], low]);
    }
  }
  close();
  return { x: points.map(([x]) => x), y: points.map(([, y]) => y) };
}

class Panel {
  constructor(element, spec, rows, spots) {
    Object.assign(this, { element, spec, rows });
    this.plot = element.querySelector(".plot");
    this.cursor = element.querySelector(".cursor");
    this.outputs = element.querySelectorAll("output");
    this.marks = spots.filter((spot) => spec.subjects.includes(spot.subject));
    this.curves = spec.curves.map(({ name, colour, sigma }) => (
      { colour, values: rows.columns.get(name), sigmas: rows.columns.get(sigma) }
    ));
    this.known = this.curves.some(({ values }) => values.some(Number.isFinite));
    this.limitStretches = this.findLimitStretches();
  }

  get pixels() {
    return Math.max(this.plot.clientWidth - MARGIN.l - MARGIN.r, 1);
  }

  get inSight() {
    const { top, bottom } = this.element.getBoundingClientRect();
    return bottom > 0 && top < innerHeight;
  }

  xAt(clientX, [from, to]) {
    return from + ((clientX - this.plot.getBoundingClientRect().left - MARGIN.l) / this.pixels) * (to - from);
  }

  findLimitStretches() {
    const { limits, limitsBy, limitChoices } = this.spec;
    const stretches = [{ from: -Infinity, to: Infinity, limits }];
    const keys = this.rows.columns.get(limitsBy) ?? [];
    for (let start = 0, i = 1; i <= keys.length; i++) {
      if (i < keys.length && Object.is(keys[i], keys[start])) continue;
      // The rows are rounded.
      const choice = limitChoices.find(([key]) => Math.abs(key - keys[start]) < 0.02);
      if (choice) stretches.push({ from: this.rows.x[start], to: this.rows.x[i] ?? this.rows.x.at(-1), limits: choice[1] });
      start = i;
    }
    return stretches;
  }

  limitTraces([from, to]) {
    const inView = this.limitStretches.filter((stretch) => stretch.to >= from && stretch.from <= to);
    return Object.entries(description.severityColours).map(([severity, color]) => {
      const trace = { x: [], y: [], mode: "lines", line: { color, width: 1, dash: "4px,4px" } };
      for (const stretch of inView)
        for (const [, limit] of stretch.limits.filter(([own]) => own === severity)) {
          trace.x.push(Math.max(stretch.from, from), Math.min(stretch.to, to), NaN);
          trace.y.push(limit, limit, NaN);
        }
      return trace;
    });
  }

  // On an axis of their own, from 0 to 1.
  markTraces([from, to]) {
    const inView = this.marks.filter((spot) => spot.x >= from && spot.x <= to);
    return Object.entries(description.severityColours).flatMap(([severity, color]) => {
      const x = inView.filter((spot) => spot.severity === severity).map((spot) => spot.x);
      const bars = { x: x.flatMap((at) => [at, at, NaN]), y: x.flatMap(() => [0, 1, NaN]) };
      const marker = { color, symbol: "triangle-down", size: 9 };
      return [
        { ...bars, yaxis: "y2", mode: "lines", line: { color, width: 4 }, opacity: 0.25 },
        { x, y: x.map(() => 1), yaxis: "y2", mode: "markers", marker, cliponaxis: false },
      ];
    });
  }

  curveTraces(range) {
    const runs = pixelRuns(this.rows, range, this.pixels);
    const shades = this.curves.filter(({ sigmas }) => sigmas).map(({ colour, values, sigmas }) => (
      { ...boundsOutline(this.rows.x, values, sigmas, runs), mode: "none", fill: "toself", fillcolor: colour + SHADE }
    ));
    const lines = this.curves.flatMap(({ colour: color, values }) => {
      const points = extremes(this.rows.x, values, runs);
      return [
        { ...points, mode: "lines", line: { color, width: 1 } },
        { ...lonePoints(points), mode: "markers", marker: { color, size: 6 }, cliponaxis: false },
      ];
    });
    return [...shades, ...lines];
  }

  draw(range) {
    const traces = [...this.curveTraces(range), ...this.limitTraces(range), ...this.markTraces(range)];
    const { title, unit, since } = this.rows.axis;
    const note = { text: "Not known in this run", showarrow: false, xref: "paper", yref: "paper", font: { size: 13 } };
    const layout = plotLayout({
      margin: { ...MARGIN, autoexpand: false },
      xaxis: axisLayout(`${title} (${unit})${since ? ` since ${since}` : ""}`, { range: [...range], tickformat: ",.10~r" }),
      yaxis: axisLayout(this.spec.unit, { fixedrange: true, exponentformat: "SI", minexponent: 4 }),
      yaxis2: { overlaying: "y", range: [0, 1], fixedrange: true, visible: false },
      annotations: this.known ? [] : [note],
      showlegend: false,
      hovermode: false,
    });
    const config = { ...PLOT_CONFIG, doubleClick: false, showAxisRangeEntryBoxes: false };
    return Plotly.react(this.plot, traces.filter((trace) => trace.x.length), layout, config);
  }

  // Shows the values at `x`, or none if that is null.
  point(x, [from, to]) {
    this.cursor.hidden = x === null;
    this.cursor.style.left = `${MARGIN.l + ((x - from) / (to - from)) * this.pixels}px`;
    const reach = Math.max((CURSOR_REACH_PX * (to - from)) / this.pixels, this.rows.spacing);
    this.curves.forEach((curve, i) => {
      this.outputs[i].value = x === null ? "" : this.reading(curve, x, reach);
    });
  }

  reading({ values, sigmas }, x, reach) {
    const apart = (row) => Math.abs(this.rows.x[row] - x);
    let row = -1;
    for (let [i, end] = this.rows.within([x - reach, x + reach]); i < end; i++)
      if (Number.isFinite(values[i]) && apart(i) <= reach && !(apart(row) < apart(i))) row = i;
    if (row < 0) return "not known";
    const bound = description.sigmasFor95Percent * sigmas?.[row];
    // Three digits of the value, and no more than two of its bounds.
    const decimalsOf = (value, digits) => (value ? digits - 1 - Math.floor(Math.log10(Math.abs(value))) : 8);
    const wanted = Math.min(decimalsOf(values[row] || 1, 4), bound ? decimalsOf(bound, 2) : decimalsOf(values[row], 3));
    const decimals = Math.min(Math.max(wanted, 0), 8);
    return formatted(values[row], decimals) + (Number.isFinite(bound) ? ` ± ${formatted(bound, decimals)}` : "");
  }
}
