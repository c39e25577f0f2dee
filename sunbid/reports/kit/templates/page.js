const plots = [...document.querySelectorAll(".plot")];

function draw(plot) {
  const width = Math.floor(plot.clientWidth);
  if (!width || plot.layout?.width === width) return;
  const { data, layout } = JSON.parse(plot.nextElementSibling.textContent);
  layout.width = width;
  layout.font.family = getComputedStyle(plot).fontFamily;
  Plotly.react(plot, data, layout, { displayModeBar: false, showTips: false });
}

// An observer also reports each plot's first size, which draws it.
const observer = new ResizeObserver((entries) => entries.forEach((entry) => draw(entry.target)));
plots.forEach((plot) => observer.observe(plot));

// No script runs while a page is laid out for paper, so the charts take the paper's width just before.
addEventListener("beforeprint", () => {
  document.body.classList.add("paper");
  plots.forEach(draw);
});
addEventListener("afterprint", () => document.body.classList.remove("paper"));
