// Draws the charts, nearest to the reader first, and again when the theme, the selection or the width changes.
(() => {
  "use strict";
  const PAPER_WIDTH = 680, PAPER_GAP = 20, DAY = 864e5;
  const touch = matchMedia("(pointer: coarse)").matches;
  const dayNames = new Map();
  let printing = false, timer;

  function dayName(day) {
    if (!dayNames.has(day)) dayNames.set(day, new Date(day * DAY).toISOString().slice(0, 10));
    return dayNames.get(day);
  }

  // A fresh copy for Plotly, which writes into what it is given, with dates unpacked and theme colours looked up.
  function resolved(value, css) {
    if (typeof value === "string") return (/^var\(--[\w-]+\)$/.test(value) && css.getPropertyValue(value.slice(4, -1)).trim()) || value;
    if (value === null || typeof value !== "object") return value;
    if (Array.isArray(value)) return value.map((item) => resolved(item, css));
    let day = 0;
    if (value.daySteps) return value.daySteps.map((step) => dayName((day += step)));
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, resolved(item, css)]));
  }

  function template(small) {
    const axis = {
      automargin: true, gridcolor: "var(--grid)", linecolor: "var(--line)", tickcolor: "var(--line)",
      zerolinecolor: "var(--line)", exponentformat: "power", minexponent: 6, title: { standoff: 8, font: { size: small ? 10 : 12 } },
    };
    return { layout: {
      font: { family: getComputedStyle(document.body).fontFamily, size: small ? 10 : 12, color: "var(--muted)" },
      paper_bgcolor: "var(--paper)", plot_bgcolor: "var(--paper)", margin: { l: 8, r: 12, t: 10, b: 8 },
      hoverlabel: { bgcolor: "var(--paper)", bordercolor: "var(--line)", font: { color: "var(--ink)", size: 12 }, namelength: 40 },
      modebar: { bgcolor: "var(--paper)", color: "var(--muted)", activecolor: "var(--ink)" },
      autotypenumbers: "strict", hovermode: "closest", dragmode: touch ? false : "zoom",
      xaxis: { ...axis, spikecolor: "var(--muted)", spikethickness: -1 }, yaxis: { ...axis, ticklabelstandoff: 4 },
    } };
  }

  function extent(trace, axis, log) {
    let low = Infinity, high = -Infinity;
    for (const value of Array.isArray(trace[axis]) ? trace[axis] : []) {
      if (typeof value !== "number" || (log && value <= 0)) continue;
      const position = log ? Math.log10(value) : value;
      low = Math.min(low, position);
      high = Math.max(high, position);
    }
    return { label: trace.label, low, high };
  }

  // How far each trace spreads from the centre along one axis, widest first.
  function spreads(traces, axis, centre, settings) {
    const log = settings.type === "log", middle = log ? Math.log10(centre) : centre;
    return traces.map((trace) => extent(trace, axis, log)).filter(({ low, high }) => low <= high)
      .map((span) => ({ ...span, middle, size: Math.max(span.high, middle) - Math.min(span.low, middle) }))
      .sort((a, b) => b.size - a.size);
  }

  // The few, at most a third, that spread several times as far as all the others.
  function outliers(spans) {
    const times = spans.length > 2 ? 3 : spans.every((span) => span.low === span.high) ? Infinity : 10;
    for (let count = Math.min(Math.max(1, Math.floor(spans.length / 3)), spans.length - 1); count > 0; count--) {
      if (spans[count].size > 1e-6 && spans[count - 1].size > times * spans[count].size) return spans.slice(0, count);
    }
    return [];
  }

  function rangeOf(spans, settings) {
    const flat = spans.every((span) => span.low === span.high);
    const ends = spans.flatMap((span) => [span.low, span.high, ...(flat || settings.rangemode === "tozero" ? [span.middle] : [])]);
    const low = Math.min(...ends), high = Math.max(...ends), margin = 0.1 * (high - low);
    return margin > 0 ? [low - (low === 0 ? margin / 5 : margin), high + margin] : undefined;
  }

  function fitAxes(chart, traces, layout) {
    const axes = Object.entries(chart.centres).map(([axis, centre]) => {
      const settings = (layout[axis + "axis"] ??= {});
      return { settings, spans: spreads(traces, axis, centre, settings) };
    });
    const labels = new Set(outliers(axes[0]?.spans ?? []).map((span) => span.label));
    if (labels.size && !chart.fitAll) {
      for (const { settings, spans } of axes) settings.range = rangeOf(spans.filter((span) => !labels.has(span.label)), settings);
    }
    const button = chart.figure.querySelector(".fit"), note = chart.figure.querySelector(".off-scale");
    button.hidden = !labels.size;
    button.setAttribute("aria-pressed", chart.fitAll);
    note.hidden = !labels.size || chart.fitAll;
    note.textContent = `Runs off the scale, so that the others stay readable: ${[...labels].join(", ")}.`;
  }

  // Plotly labels a log axis's minor ticks with bare digits, and crowds them; these are round numbers in full.
  function logTicks(traces, settings) {
    const spans = traces.map((trace) => extent(trace, "y", true));
    const [low, high] = settings.range ?? [Math.min(...spans.map((span) => span.low)), Math.max(...spans.map((span) => span.high))];
    if (high - low > 0.9 && high - low < 4) settings.dtick = "D2";
    if (high - low < 7) settings.tickformat ??= ",~r";
    if (settings.title?.text) settings.title.text += ", log scale";
  }

  // The bands of a stack are assets, even one that shares its name with a strategy or the benchmark.
  const hiddenSet = (chart, label) => (page.data.series.includes(label) && !chart.traces[0].stackgroup ? page.hidden : chart.hidden);
  const isShown = (chart, trace) => !hiddenSet(chart, trace.label).has(trace.label);

  function buildKey(chart) {
    const named = new Map();
    for (const trace of chart.traces) {
      if (trace.label && trace.showlegend !== false && trace.type !== "heatmap" && !named.has(trace.label)) named.set(trace.label, trace);
    }
    if (chart.layout.showlegend === false || (named.size < 2 && !page.data.series.some((name) => named.has(name)))) return;
    for (const [label, trace] of named) {
      const button = document.createElement("button"), swatch = document.createElement("i");
      swatch.className = `swatch ${trace.stackgroup || trace.type === "bar" ? "area" : trace.line?.dash ?? ""}`;
      swatch.style.color = trace.fillcolor ?? trace.line?.color ?? trace.marker?.color;
      button.type = "button";
      button.title = "Click to hide or show; double-click to show alone";
      button.append(swatch, label);
      const set = hiddenSet(chart, label);
      button.onclick = (event) => page.choose(event, label, set === page.hidden ? page.data.series : [...named.keys()], set);
      button.onmouseenter = () => highlight(chart, touch ? null : label);
      button.onmouseleave = () => highlight(chart, null);
      chart.figure.querySelector(".key").append(button);
    }
  }

  function highlight(chart, label) {
    for (const group of page.all(".scatterlayer .trace, .barlayer .trace", chart.plot)) {
      const trace = chart.plot.data[group.__data__?.[0]?.trace?.index];
      group.classList.toggle("faded", label !== null && trace?.label !== label);
    }
  }

  function draw(chart) {
    const css = getComputedStyle(document.documentElement);
    const width = !printing ? chart.plot.clientWidth : chart.figure.closest(".row, .tabs.small") ? (PAPER_WIDTH - PAPER_GAP) / 2 : PAPER_WIDTH;
    const hasRows = chart.layout.yaxis?.type === "category";
    const height = Math.round(chart.height * (printing ? (hasRows ? 0.8 : 0.68) : width < 420 && !hasRows ? 0.85 : 1));
    const traces = resolved(chart.traces.filter((trace) => isShown(chart, trace)), css);
    const layout = resolved({ ...chart.layout, template: template(printing || width < 420), showlegend: false, width, height }, css);
    if (chart.logSwitch) {
      (layout.yaxis ??= {}).type = chart.log ? "log" : "linear";
      chart.figure.querySelector(".log").setAttribute("aria-pressed", chart.log);
    }
    fitAxes(chart, traces, layout);
    if (layout.yaxis?.type === "log") logTicks(traces, layout.yaxis);
    if (hasRows) shortenLabels(traces, layout.yaxis, Math.max(12, Math.floor(width / 20)));
    for (const button of chart.figure.querySelector(".key").children) {
      button.setAttribute("aria-pressed", isShown(chart, { label: button.textContent }));
    }
    chart.plot.style.height = `${height}px`;
    Object.assign(chart, { stale: false, width });
    Plotly.react(chart.plot, traces, layout, {
      displaylogo: false, showTips: false, typesetMath: false, displayModeBar: touch ? false : "hover",
      modeBarButtons: [["resetScale2d", "toImage"]], doubleClick: "reset",
    });
  }

  // Long names would leave no room for the plot; the tooltip and the tables have them in full.
  function shortenLabels(traces, settings, most) {
    const labels = [...new Set(traces.flatMap((trace) => (Array.isArray(trace.y) ? trace.y : [])))].map(String);
    if (settings.tickvals || !labels.some((label) => label.length > most)) return;
    const letters = (label) => label.match(/&\w+;|<br>|[^]/gu) ?? [];
    settings.tickvals = labels;
    settings.ticktext = labels.map((label) => (letters(label).length > most ? letters(label).slice(0, most - 1).join("") + "…" : label));
  }

  const charts = page.all("figure.chart").map((figure) => {
    const plot = figure.querySelector(".plot"), spec = page.data.charts[figure.dataset.chart];
    const chart = { ...spec, figure, plot, height: parseInt(plot.style.height), hidden: new Set(), fitAll: false, stale: true };
    chart.log = spec.layout.yaxis?.type === "log";
    figure.querySelector(".fit").onclick = () => { chart.fitAll = !chart.fitAll; draw(chart); };
    if (spec.logSwitch) figure.querySelector(".log").onclick = () => { chart.log = !chart.log; draw(chart); };
    buildKey(chart);
    return chart;
  });

  const onShow = (chart) => !chart.figure.closest("[hidden], details:not([open])");
  function drawNext() {
    clearTimeout(timer);
    if (printing) return;
    const distance = (chart) => Math.abs(chart.plot.getBoundingClientRect().top - innerHeight / 3);
    const waiting = charts.filter((chart) => onShow(chart) && chart.plot.clientWidth && (chart.stale || chart.width !== chart.plot.clientWidth));
    document.body.setAttribute("aria-busy", waiting.length > 0);
    if (!waiting.length) return;
    timer = setTimeout(drawNext);
    draw(waiting.reduce((best, chart) => (distance(chart) < distance(best) ? chart : best)));
  }
  function redrawAll() {
    for (const chart of charts) chart.stale = true;
    drawNext();
  }

  document.addEventListener("page:change", redrawAll);
  document.addEventListener("page:reveal", drawNext);
  addEventListener("resize", drawNext);
  addEventListener("beforeprint", () => { printing = true; charts.filter(onShow).forEach(draw); });
  addEventListener("afterprint", () => { printing = false; redrawAll(); });
  drawNext();
})();
