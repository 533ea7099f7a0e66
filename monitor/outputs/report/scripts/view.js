// The stretch that a group of panels shows, and all the ways to move it.

const SPOT_WIDTHS = { m: 120, s: 20 };
const FEWEST_ROWS_AT_A_SPOT = 24;
const FEWEST_ROWS = 4;
const WHEEL_PX_A_DOUBLING = 250;

class View {
  constructor() {
    this.panels = [];
    this.toolbars = [];
    this.onMove = () => {};
    this.drawn = Promise.resolve();
  }

  get zoomed() {
    return this.range.some((end, i) => end !== this.whole[i]);
  }

  async start() {
    const from = Math.min(...this.panels.map(({ rows }) => rows.x[0]));
    const to = Math.max(...this.panels.map(({ rows }) => rows.x.at(-1)));
    this.range = this.whole = to > from ? [from, to] : [from - 1, to + 1];
    this.narrowest = FEWEST_ROWS * Math.min(...this.panels.map(({ rows }) => rows.spacing));
    for (const panel of this.panels) {
      await panel.draw(this.range);
      this.listenTo(panel);
    }
    for (const toolbar of this.toolbars) this.listenToTools(toolbar);
    addEventListener("resize", () => this.show(this.range));
  }

  // `dragged` is a panel that plotly.js is moving by itself.
  show([from, to], dragged = null) {
    const [first, last] = this.whole;
    const width = Math.min(Math.max(to - from, this.narrowest), last - first);
    const start = Math.min(Math.max((from + to - width) / 2, first), last - width);
    const range = dragged ? [from, to] : width < last - first ? [start, start + width] : this.whole;
    this.range = range;
    this.point(null);
    this.drawn = this.drawn.then(() => this.redraw(range, dragged));
  }

  // Those in sight first. A newer range takes over, so a quick hand never waits for old ones.
  async redraw(range, dragged) {
    const others = this.panels.filter((panel) => panel !== dragged);
    const batches = [others.filter((panel) => panel.inSight)];
    if (!dragged) batches.push(...others.filter((panel) => !panel.inSight).map((panel) => [panel]));
    for (const batch of batches) {
      if (range !== this.range) return;
      await Promise.all(batch.map((panel) => panel.draw(range)));
      await new Promise((resume) => setTimeout(resume));
    }
    if (!dragged) await this.onMove();
  }

  zoom(factor, about = (this.range[0] + this.range[1]) / 2) {
    this.show(this.range.map((end) => about + factor * (end - about)));
  }

  pan(widths) {
    this.show(this.range.map((end) => end + widths * (this.range[1] - this.range[0])));
  }

  goTo(x, rows) {
    const half = Math.max(SPOT_WIDTHS[rows.axis.unit] ?? 0, FEWEST_ROWS_AT_A_SPOT * rows.spacing) / 2;
    this.show([x - half, x + half]);
  }

  point(x) {
    for (const panel of this.panels) panel.point(x, this.range);
    for (const { form, rows } of this.toolbars) form.querySelector("output").value = x === null ? "" : locationAt(rows, x);
  }

  listenTo(panel) {
    const rangeOf = (change) => [change["xaxis.range[0]"], change["xaxis.range[1]"]].map((end, i) => end ?? this.range[i]);
    const isMove = (change) => "xaxis.range[0]" in change || "xaxis.range[1]" in change;
    panel.plot.on("plotly_relayout", (change) => isMove(change) && this.show(rangeOf(change)));
    // A zoom box reports while it is drawn, too. Only a pan moves the panel's own axis meanwhile.
    panel.plot.on("plotly_relayouting", (change) => this.panning && isMove(change) && this.show(rangeOf(change), panel));
    panel.plot.on("plotly_doubleclick", () => this.show(this.whole));
    const frame = panel.plot.parentElement;
    frame.addEventListener("pointerdown", (event) => (this.panning = event.shiftKey), true);
    frame.addEventListener("pointerleave", () => this.point(null));
    frame.addEventListener("pointermove", (event) => {
      const x = panel.xAt(event.clientX, this.range);
      this.point(x >= this.range[0] && x <= this.range[1] ? x : null);
    });
    // The plain wheel scrolls the page.
    const wheel = (event) => {
      if (event.ctrlKey || event.metaKey) this.zoom(2 ** (event.deltaY / WHEEL_PX_A_DOUBLING), panel.xAt(event.clientX, this.range));
      else if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) this.pan(event.deltaX / panel.pixels);
      else return;
      event.preventDefault();
    };
    frame.addEventListener("wheel", wheel, { passive: false });
  }

  listenToTools({ form, rows }) {
    const moves = {
      all: () => this.show(this.whole),
      in: () => this.zoom(1 / 3),
      out: () => this.zoom(3),
      back: () => this.pan(-0.5),
      on: () => this.pan(0.5),
    };
    for (const button of form.querySelectorAll("button")) button.addEventListener("click", moves[button.dataset.move]);
    const input = form.querySelector("input");
    const byChainage = rows.columns.get("place_m")?.some(Number.isFinite);
    input.placeholder = byChainage ? "Go to chainage, m" : `Go to ${rows.axis.title}, ${rows.axis.unit}`;
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      if (input.value) this.goTo(byChainage ? rows.xAtChainage(input.valueAsNumber) : input.valueAsNumber, rows);
    });
  }
}

function locationAt(rows, x) {
  const row = nearest(rows.x, x);
  const [place, latitude, longitude] = ["place_m", "latitude_deg", "longitude_deg"].map((name) => rows.columns.get(name)?.[row]);
  const parts = [`${rows.axis.title} ${formatted(rows.x[row], 2)} ${rows.axis.unit}`];
  if (Number.isFinite(place) && rows.axis.title !== "chainage") parts.push(`chainage ${formatted(place, 1)} m`);
  if (Number.isFinite(latitude + longitude)) parts.push(`${latitude.toFixed(5)}°, ${longitude.toFixed(5)}°`);
  return parts.join(" · ");
}
