// How every plot looks.

const description = JSON.parse(document.getElementById("description").textContent);
const QUIET = "#5c6670";
const PLOT_CONFIG = { displayModeBar: false, responsive: true, showTips: false };

// plotly.js reads markup in its texts.
function plain(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

function axisLayout(title, more = {}) {
  const looks = { gridcolor: "#e4e7eb", linecolor: "#aab2ba", zeroline: false, exponentformat: "none" };
  return { type: "linear", title: { text: plain(title), standoff: 6 }, ...looks, ...more };
}

function plotLayout(more) {
  const font = { family: "system-ui, sans-serif", size: 11, color: QUIET };
  return { font, margin: { l: 64, r: 12, t: 10, b: 38 }, ...more };
}

function formatted(value, decimals) {
  return value.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
}

function drawFigure(element) {
  const figure = description.figures[element.dataset.figure];
  const layout = plotLayout({
    xaxis: axisLayout(figure.x_title),
    yaxis: axisLayout(figure.y_title),
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
  });
  return Plotly.newPlot(element, figure.traces, layout, PLOT_CONFIG);
}
