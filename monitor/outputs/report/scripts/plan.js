// The route from above, with the defects and the stretch that the charts show. It needs no map tiles.

const KM_A_DEGREE = 111.195;
const LINE_POINTS = 3000;
const CLICKABLE_POINTS = 200;
// Of the markers under the mouse plotly.js takes the smallest, so a defect wins over these.
const UNSEEN_MARKERS = { mode: "markers", marker: { size: 14, opacity: 0 }, hoverinfo: "none" };
const SPOT_SPAN_KM = 1;

class Plan {
  // A route is a view, and the rows of one of its panels that have positions.
  constructor(element, routes, spots, goToSpot) {
    Object.assign(this, { element, routes, goToSpot });
    this.spots = spots.filter((spot) => spot.latitude_deg !== null && spot.longitude_deg !== null);
    const [latitudes, longitudes] = routes.length ? positionsOf(routes[0].rows) : [];
    this.origin = routes.length
      ? [latitudes.find(Number.isFinite), longitudes.find(Number.isFinite)]
      : [this.spots[0].latitude_deg, this.spots[0].longitude_deg];
  }

  // East and north of the origin.
  kilometres(latitude, longitude) {
    const east = ((longitude - this.origin[1] + 540) % 360) - 180;
    return [KM_A_DEGREE * east * Math.cos((this.origin[0] * Math.PI) / 180), KM_A_DEGREE * (latitude - this.origin[0])];
  }

  routeTrace({ rows, view }, range, mostPoints, looks) {
    const [first, end] = rows.within(range);
    const [latitudes, longitudes] = positionsOf(rows);
    const trace = { x: [], y: [], customdata: [], ...looks };
    const stride = Math.ceil((end - first) / mostPoints);
    for (let i = first; i < end; i += stride) {
      const [east, north] = this.kilometres(latitudes[i], longitudes[i]);
      trace.x.push(east);
      trace.y.push(north);
      trace.customdata.push(rows.x[i]);
    }
    return { trace, clicked: (x) => showIn(view, rows, x) };
  }

  spotTrace(severity, color) {
    const spots = this.spots.filter((spot) => spot.severity === severity);
    const points = spots.map((spot) => this.kilometres(spot.latitude_deg, spot.longitude_deg));
    const trace = {
      x: points.map(([east]) => east),
      y: points.map(([, north]) => north),
      customdata: spots.map((_, i) => i),
      hovertext: spots.map((spot) => plain(spot.label)),
      hoverinfo: "text",
      mode: "markers",
      marker: { color, size: 12, line: { color: "#fff", width: 1 } },
      name: severity,
      showlegend: true,
    };
    return { trace, clicked: (i) => this.goToSpot(spots[i]) };
  }

  draw() {
    const zoomed = this.routes.filter(({ view }) => view.zoomed);
    const line = (color, width) => ({ mode: "lines", line: { color, width }, hoverinfo: "skip" });
    this.layers = [
      ...this.routes.map((route) => this.routeTrace(route, route.view.whole, LINE_POINTS, line(QUIET, 2))),
      ...this.routes.map((route) => this.routeTrace(route, route.view.whole, CLICKABLE_POINTS, UNSEEN_MARKERS)),
      ...zoomed.map((route) => this.routeTrace(route, route.view.range, LINE_POINTS, line("#1b5e9e", 7))),
      ...Object.entries(description.severityColours).map(([severity, color]) => this.spotTrace(severity, color)),
    ].filter(({ trace }) => trace.x.length);
    const layout = plotLayout({
      xaxis: axisLayout(`km east of ${this.origin[0].toFixed(4)}°, ${this.origin[1].toFixed(4)}°`),
      yaxis: axisLayout("km north", { scaleanchor: "x" }),
      legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
      hovermode: "closest",
      uirevision: "kept",
    });
    return Plotly.react(this.element, this.layers.map(({ trace }) => ({ showlegend: false, ...trace })), layout, PLOT_CONFIG);
  }

  async start() {
    await this.draw();
    this.element.on("plotly_click", ({ points: [point] }) => this.layers[point.curveNumber].clicked(point.customdata));
    for (const { view } of this.routes) view.onMove = () => this.draw();
  }

  centreOn(spot) {
    const around = (km) => [km - SPOT_SPAN_KM / 2, km + SPOT_SPAN_KM / 2];
    const [east, north] = this.kilometres(spot.latitude_deg, spot.longitude_deg);
    Plotly.relayout(this.element, { "xaxis.range": around(east), "yaxis.range": around(north) });
    this.element.scrollIntoView({ block: "center" });
  }
}

function positionsOf(rows) {
  return [rows.columns.get("latitude_deg"), rows.columns.get("longitude_deg")];
}

function showIn(view, rows, x, panel = view.panels.find((one) => one.rows === rows) ?? view.panels[0]) {
  panel.element.scrollIntoView({ block: "center" });
  view.goTo(x, rows);
}
