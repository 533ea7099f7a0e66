// Puts the page's charts together. The body's `data-charts` tells when they are drawn, or why not.

const views = new Map();

async function readCharts() {
  const texts = document.querySelectorAll("script.rows");
  const columnsOf = (number) => readColumns(texts[number].textContent, description.columns[number]);
  const charts = [];
  for (const [number, chart] of description.charts.entries()) {
    const rows = new Rows(await columnsOf(chart.rows), chart.axis);
    const rowsByNumber = new Map([[chart.rows, rows]]);
    for (const { rows: other } of chart.panels)
      if (!rowsByNumber.has(other)) rowsByNumber.set(other, new Rows(await columnsOf(other), chart.axis, rows));
    const element = document.querySelector(`[data-chart="${number}"]`);
    const spots = description.spots.filter((spot) => spot.chart === number);
    for (const spot of spots) spot.x = rows.xOf(spot.at);
    const panels = [...element.querySelectorAll(".panel")].map((figure, i) => (
      new Panel(figure, chart.panels[i], rowsByNumber.get(chart.panels[i].rows), spots)
    ));
    const group = `${chart.group} ${rows.axis.title}`;
    const view = views.get(group) ?? views.set(group, new View()).get(group);
    view.panels.push(...panels);
    view.toolbars.push({ form: element.querySelector("form"), rows });
    charts.push({ view, rows, panels });
  }
  return charts;
}

// One for each group: that with the most rows.
function routesOf(charts) {
  const placed = charts.map((chart, i) => ({ ...chart, group: description.charts[i].group }))
    .filter(({ rows }) => positionsOf(rows).every((degrees) => degrees?.some(Number.isFinite)))
    .sort((a, b) => a.rows.x.length - b.rows.x.length);
  return [...new Map(placed.map((chart) => [chart.group, chart])).values()];
}

async function startPage() {
  const charts = await readCharts();
  const goToSpot = (spot) => {
    if (spot.chart === null) return plan.centreOn(spot);
    const { view, rows, panels } = charts[spot.chart];
    showIn(view, rows, spot.x, panels.find((panel) => panel.marks.includes(spot)) ?? panels[0]);
  };
  const planElement = document.getElementById("plan");
  const plan = planElement && new Plan(planElement, routesOf(charts), description.spots, goToSpot);
  for (const view of views.values()) await view.start();
  await plan?.start();
  for (const element of document.querySelectorAll("[data-figure]")) await drawFigure(element);
  for (const row of document.querySelectorAll("[data-spot]")) {
    const go = () => goToSpot(description.spots[row.dataset.spot]);
    // A click that ends the selecting of a text is no wish to leave it.
    row.addEventListener("click", () => getSelection().isCollapsed && go());
    row.addEventListener("keydown", (event) => event.key === "Enter" && go());
  }
  // A served page renews itself, but not under someone who has zoomed in.
  if (description.reloadS)
    setInterval(() => [...views.values()].some((view) => view.zoomed) || location.reload(), 1000 * description.reloadS);
}

startPage().then(
  () => (document.body.dataset.charts = "drawn"),
  (error) => {
    document.body.dataset.charts = "failed";
    for (const plot of document.querySelectorAll(".plot:empty")) plot.textContent = `This browser cannot draw the chart: ${error}`;
    throw error;
  },
);
