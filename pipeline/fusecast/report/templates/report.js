"use strict";

const MOST_BARS = 60; // more steps are drawn as areas, which are faster and leave no stripes
const all = (selector) => [...document.querySelectorAll(selector)];

async function unpack(id) {
  const text = atob(document.getElementById(id).textContent);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return new Response(new Response(bytes).body.pipeThrough(new DecompressionStream("gzip"))).text();
}

// One column of one series. `source` is "table.column".
function column(data, series, source) {
  const dot = source.indexOf(".");
  const table = data[source.slice(0, dot)], name = source.slice(dot + 1);
  const values = table[name].slice(table.starts[series], table.starts[series + 1]);
  return name === "time" ? values.map((code) => data.times[code]) : values;
}

function fill(figure, data, series) {
  for (const trace of figure.data) {
    for (const key of ["x", "y", "customdata"]) {
      if (key in trace) trace[key] = column(data, series, trace[key]);
    }
  }
  figure.data = figure.data.filter((trace) => !["Last year", "Anomaly"].includes(trace.name) || trace.y.some((value) => value !== null));
  if (!figure.data.find((trace) => trace.name === "Forecast").y.length) {
    const middle = { xref: "paper", yref: "paper", x: 0.5, y: 0.5, showarrow: false };
    figure.layout.annotations = [{ text: "This series has no forecast to show here.", ...middle }];
  }
}

// Stacked from the level, not from zero, where a high level would dwarf the other parts.
function addParts(figure, parts) {
  if (!parts.length) return;
  const [[levelName, levelColour, level], ...others] = parts;
  const { x } = figure.data[0], above = [...level], below = [...level];
  const traces = others.flatMap(([name, color, values]) => {
    const base = values.map((value, at) => {
      const edge = value < 0 ? below : above, start = edge[at];
      edge[at] += value;
      return start;
    });
    const customdata = values.map((value) => value?.toLocaleString("en", { signDisplay: "exceptZero", maximumSignificantDigits: 7 }));
    const part = { name, x, customdata, hovertemplate: "%{customdata}", legendgroup: color };
    if (x.length <= MOST_BARS) return [{ ...part, type: "bar", y: values, base, marker: { color } }];
    const outline = { x, mode: "lines", line: { width: 0, shape: "hvh", color, simplify: false }, legendgroup: color };
    return [
      { ...outline, y: base, showlegend: false, hoverinfo: "skip" },
      { ...outline, ...part, y: base.map((start, at) => start + values[at]), fill: "tonexty", fillcolor: color },
    ];
  });
  const line = { color: levelColour, width: 1.5, dash: "dot" };
  const marker = { symbol: "line-ew", size: 24, line: { color: levelColour, width: 1.5 } };
  traces.push({ name: levelName, x, y: level, mode: x.length > 1 ? "lines" : "markers", line, marker, legendrank: 1 });
  figure.data.unshift(...traces);
  // A part that was hidden would leave a hole in the stack.
  Object.assign(figure.layout.legend, { itemclick: false, itemdoubleclick: false });
}

function draw(element, data, series) {
  const figure = JSON.parse(element.nextElementSibling.textContent);
  const ofSeries = element.classList.contains("series");
  const touch = matchMedia("(hover: none)").matches;
  if (ofSeries) fill(figure, data, series);
  if (element.id === "parts-chart") addParts(figure, data.parts[series]);
  // On a touch screen, dragging must scroll the page.
  if (touch) figure.layout.dragmode = false;
  return Plotly.react(element, figure.data, figure.layout, {
    responsive: true,
    displaylogo: false,
    displayModeBar: ofSeries && !touch ? "hover" : false,
    // Listed in full, so that no button of Plotly's offers to upload the data.
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  });
}

function listValues(details, data, series) {
  const body = details.querySelector("tbody");
  body.replaceChildren();
  if (!details.open) return;
  const columns = [...details.querySelectorAll("th")].map((th) =>
    column(data, series, `${details.dataset.table}.${th.dataset.column}`),
  );
  columns[0].forEach((time, at) => {
    const row = body.insertRow();
    row.insertCell().textContent = time;
    for (const values of columns.slice(1)) {
      const text = values[at]?.toLocaleString("en", { maximumSignificantDigits: 15 }) ?? "–";
      Object.assign(row.insertCell(), { className: "number", textContent: text });
    }
  });
}

// Links to the sums that a series is part of, and a table of its own parts for each way of splitting it.
function drillDown(hierarchy, series, pick) {
  const names = [...document.querySelector(".picker select").options].map((option) => option.text);
  const make = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
  const link = (place, text) => Object.assign(make("a", text), { href: "#forecast", onclick: () => void pick(place) });
  const [above, below] = document.getElementById("drill-down").children;
  const sums = hierarchy.sums[series].flatMap((place, at) => [at ? ", " : "Part of ", link(place, names[place])]);
  above.replaceChildren(...sums);
  below.replaceChildren();
  for (const [keys, parts] of Object.entries(hierarchy.parts[series])) {
    const table = make("table"), whole = hierarchy.totals[series];
    const numbers = ["Over the horizon", "Share"].map((text) => Object.assign(make("th", text), { className: "number" }));
    table.createTHead().insertRow().append(make("th", `By ${keys}`), ...numbers);
    const body = table.createTBody();
    for (const [place, label] of parts) {
      const row = body.insertRow(), total = hierarchy.totals[place];
      row.insertCell().append(link(place, label));
      const digits = Math.abs(total) < 1000 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 };
      for (const text of [total.toLocaleString("en", digits), whole ? `${((100 * total) / whole).toFixed(1)}%` : "–"]) {
        Object.assign(row.insertCell(), { className: "number", textContent: text });
      }
    }
    below.appendChild(Object.assign(make("div"), { className: "scroll limited" })).append(table);
  }
}

// The series with exactly this name, or else the first that contains it; -1 if there is none.
function find(select, text) {
  const names = [...select.options].map((option) => option.text.toLowerCase());
  const wanted = text.trim().toLowerCase();
  return names.includes(wanted) ? names.indexOf(wanted) : names.findIndex((name) => name.includes(wanted));
}

async function start() {
  const [library, json] = await Promise.all([unpack("plotly-source"), unpack("series-data")]);
  document.head.append(Object.assign(document.createElement("script"), { textContent: library }));
  const data = JSON.parse(json), count = data.captions.length;
  let picked = 0;

  function pick(series) {
    picked = (series + count) % count;
    for (const select of all(".picker select")) select.selectedIndex = picked;
    for (const caption of all(".caption")) caption.textContent = data.captions[picked];
    for (const details of all("[data-table]")) listValues(details, data, picked);
    if (data.hierarchy && count > 1) drillDown(data.hierarchy, picked, pick);
    return Promise.all(all(".chart.series").map((element) => draw(element, data, picked)));
  }

  for (const picker of all(".picker")) {
    const select = picker.querySelector("select");
    select.addEventListener("change", () => pick(select.selectedIndex));
    for (const button of picker.querySelectorAll("button")) {
      button.addEventListener("click", () => pick(picked + Number(button.dataset.move)));
    }
    picker.querySelector("input")?.addEventListener("input", ({ target }) => {
      const found = target.value ? find(select, target.value) : picked;
      target.setAttribute("aria-invalid", found < 0);
      if (found >= 0) pick(found);
    });
  }
  for (const link of all("[data-series]")) link.addEventListener("click", () => pick(Number(link.dataset.series)));
  for (const details of all("[data-table]")) {
    details.addEventListener("toggle", () => listValues(details, data, picked));
  }

  await pick(Math.max(0, document.querySelector(".picker select")?.selectedIndex ?? 0));
  // The other charts come one at a time, so that the page answers meanwhile.
  for (const element of all(".chart:not(.series)")) {
    await new Promise((resume) => setTimeout(resume));
    await draw(element);
  }
  document.body.dataset.drawn = "true";
}

start().catch((error) => {
  document.getElementById("failure").hidden = false;
  throw error;
});
