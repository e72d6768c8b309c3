// Draws the page's figures in its style. A drawn figure gets the attribute data-drawn.
"use strict";

function drawFigure(element, data, layout) {
  const style = getComputedStyle(document.body);
  const touch = matchMedia("(pointer: coarse)").matches;
  const axis = {
    automargin: true,
    gridcolor: "#e9edf1",
    zerolinecolor: "#b9c3ce",
    exponentformat: "none",
    title: { standoff: 8 },
  };
  const template = {
    layout: {
      colorway: document.querySelector("main").dataset.colours.split(" "),
      font: { family: style.fontFamily, size: 12, color: style.color },
      separators: ".\u202f",
      margin: { l: 10, r: 10, t: layout.title ? 70 : 10, b: 10 },
      legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
      hoverlabel: { namelength: -1 },
      // A finger must be able to scroll past a figure.
      dragmode: touch ? false : "zoom",
      xaxis: axis,
      yaxis: axis,
    },
  };
  const config = {
    responsive: true,
    displaylogo: false,
    showTips: false,
    // Only buttons that work offline.
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
    displayModeBar: touch || layout.meta?.bare ? false : "hover",
  };
  return Plotly.react(element, data, { ...layout, template }, config).then(() => {
    element.dataset.drawn = "";
  });
}

for (const source of document.querySelectorAll("script.figure")) {
  const { data, layout } = JSON.parse(source.textContent);
  const element = source.previousElementSibling;
  drawFigure(element, data, layout);
  element.closest("details")?.addEventListener("toggle", (event) => {
    if (event.target.open) Plotly.Plots.resize(element);
  });
}
