// Draws the plots of timeline.py. Times are the site's wall clock, held as if it were UTC.
"use strict";

(async () => {
  const HOUR = 3600;
  const DAY = 24 * HOUR;
  const UNKNOWN = -32768;
  const BINS = [[HOUR, "Hourly"], [3 * HOUR, "3-hour"], [DAY, "Daily"], [7 * DAY, "Weekly"]];
  const SPANS = [["Day", DAY], ["Week", 7 * DAY], ["Month", 31 * DAY], ["All", Infinity]];
  const MONDAY = 4 * DAY;
  const TITLE_PX = 30;

  async function unpack(text) {
    const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    return new Response(stream).arrayBuffer();
  }

  const stored = JSON.parse(document.querySelector("script.timeline").textContent);
  const lengths = new Float64Array(await unpack(stored.length_s));
  const edges = new Float64Array(await unpack(stored.wall_s));
  for (let i = 1; i < edges.length; i++) edges[i] += edges[i - 1];
  const [first, last] = [edges[0], edges.at(-1)];
  const usualStep = lengths.slice().sort()[lengths.length >> 1];
  const columns = new Map();
  let range = [first, last];

  async function load(place) {
    if (place === null || columns.has(place)) return;
    const [exponent, text] = stored.columns[place];
    const bytes = new Uint8Array(await unpack(text));
    const count = new Int16Array(1);
    columns.set(place, lengths.map((_, i) => {
      count[0] += bytes[i] + 256 * bytes[lengths.length + i];
      return count[0] === UNKNOWN ? NaN : count[0] * 10 ** exponent;
    }));
  }

  const stamp = (time) => new Date(time * 1000).toISOString().slice(0, 19).replace("T", " ");
  const shown = (value) => (value === null ? "unknown" : String(Number(value.toPrecision(4))));
  const asText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");

  // Runs of steps, each [from, to), over the range and as far again either side for panning.
  function binsOver(widthPx) {
    const span = range[1] - range[0];
    const sizes = [[usualStep, null], ...BINS.filter(([size]) => size > usualStep)];
    const [size, name] = sizes.find(([size]) => span / size <= 0.8 * widthPx) ?? sizes.at(-1);
    const bins = [];
    let current = null;
    for (let i = 0; i < lengths.length; i++) {
      if (edges[i + 1] < range[0] - span || edges[i] > range[1] + span) continue;
      // A long gap in a history is one step, which must not stretch the bin before it.
      const alone = !name || lengths[i] > size;
      const key = alone ? `step ${i}` : Math.floor((edges[i] - MONDAY) / size);
      if (key !== current) bins.push([i, i]);
      bins.at(-1)[1] = i + 1;
      current = key;
    }
    return { bins, name, size };
  }

  // The mean of the known steps of each bin, or their extreme: a breach must not average away.
  function reduce(place, bins, kind) {
    const values = columns.get(place);
    return bins.map(([from, to]) => {
      let [sum, time, lowest, highest] = [0, 0, Infinity, -Infinity];
      for (let i = from; i < to; i++) {
        if (Number.isNaN(values[i])) continue;
        sum += values[i] * lengths[i];
        time += lengths[i];
        lowest = Math.min(lowest, values[i]);
        highest = Math.max(highest, values[i]);
      }
      return time ? ({ lowest, highest }[kind] ?? sum / time) : null;
    });
  }

  // Closed outlines around each unbroken run of a band.
  function outline(starts, ends, low, high) {
    const points = [];
    let lower = [];
    for (let i = 0; i <= starts.length; i++) {
      if ((low[i] ?? null) !== null && high[i] !== null) {
        points.push([starts[i], high[i]], [ends[i], high[i]]);
        lower.push([starts[i], low[i]], [ends[i], low[i]]);
      } else if (lower.length) {
        points.push(...lower.reverse(), [null, null]);
        lower = [];
      }
    }
    return { x: points.map(([x]) => x), y: points.map(([, y]) => y) };
  }

  function tracesOf(curve, unit, bins, averaged) {
    const { kind, colour } = curve;
    const starts = bins.map(([from]) => stamp(edges[from]));
    const ends = bins.map(([, to]) => stamp(edges[to]));
    const y = reduce(curve.values, bins, kind);
    const name = asText(curve.name);
    const text = y.map((value) => `${name}: ${shown(value)} ${asText(unit)}`);
    const line = { color: colour, width: curve.faint ? 1.1 : 1.8 };
    const trace = { name, x: starts, y, text, line, mode: "lines", hoverinfo: "x+text" };
    if (kind === "band" || kind === "shade") {
      const low = reduce(curve.low, bins, kind);
      const area = { name, mode: "none", fill: "toself", fillcolor: colour, hoverinfo: "skip" };
      const limits = (high, i) => `${name}: ${shown(low[i])} to ${shown(high)} ${asText(unit)}`;
      const words = kind === "band" ? y.map(limits) : name;
      const hover = { ...trace, text: words, line: { width: 0 } };
      return [{ ...area, ...outline(starts, ends, low, y) }, hover];
    }
    if (kind === "line") {
      // A value with no neighbour makes no line.
      const alone = y.map((value, i) => value !== null && (y[i - 1] ?? y[i + 1] ?? null) === null);
      const marker = { color: colour, size: alone.map((is) => 5 * is), opacity: 1 };
      const dots = alone.includes(true) ? { mode: "lines+markers", marker } : {};
      return [{ ...trace, ...dots, x: averaged ? starts : ends }];
    }
    if (kind === "lowest" || kind === "highest") {
      const marker = { color: colour, size: 5 };
      return [{ ...trace, x: averaged ? starts : ends, mode: "markers", marker }];
    }
    // A held value needs a point at its end where nothing follows it.
    const stacked = kind !== "step";
    const held = { x: [], y: [], text: [] };
    y.forEach((value, i) => {
      const closes = i === y.length - 1 || (!stacked && value !== null && y[i + 1] === null);
      for (const x of closes ? [starts[i], ends[i]] : [starts[i]]) {
        held.x.push(x);
        held.y.push(kind === "below" ? -value : stacked ? +value : value);
        held.text.push(text[i]);
      }
    });
    const stack = stacked ? { stackgroup: kind, fillcolor: colour } : {};
    const width = stacked ? 0 : line.width;
    return [{ ...trace, ...held, ...stack, line: { ...line, width, shape: "hv" } }];
  }

  function add(parent, tag, properties) {
    return parent.appendChild(Object.assign(document.createElement(tag), properties));
  }

  class Plot {
    constructor(source) {
      this.views = JSON.parse(source.textContent);
      this.element = source.previousElementSibling;
      this.keys = this.element.previousElementSibling;
      this.toggled = new Set();
      this.work = Promise.resolve();
      const controls = this.keys.previousElementSibling;
      this.choice = add(controls, "select", { ariaLabel: "Show", onchange: () => choose(this) });
      for (const view of this.views) this.choice.add(new Option(view.name));
      this.choice.hidden = this.views.length < 2;
      const button = (textContent, onclick, ariaLabel = textContent) =>
        add(controls, "button", { textContent, onclick, ariaLabel });
      for (const [name, span] of SPANS) {
        if (span === Infinity || span < last - first) button(name, () => zoom(span));
      }
      this.earlier = button("‹", () => shift(-1), "Earlier");
      this.later = button("›", () => shift(1), "Later");
      const [min, max] = [first, last - 1].map((time) => stamp(time).slice(0, 10));
      this.date = add(controls, "input", { type: "date", min, max, ariaLabel: "First day" });
      this.date.hidden = last - first <= 7 * DAY;
      this.date.onchange = () => this.date.checkValidity() && jump(this.date.valueAsNumber / 1000);
      this.caption = add(controls, "output");
      this.drawKeys();
    }

    get panels() {
      return this.views[this.choice.selectedIndex].panels;
    }

    shows(curve) {
      return curve.hidden === this.toggled.has(curve.name);
    }

    drawKeys() {
      this.keys.replaceChildren();
      const named = new Map(this.panels.flatMap((p) => p.curves).map((c) => [c.name, c]));
      for (const [name, curve] of named) {
        const key = add(this.keys, "button", { ariaPressed: String(this.shows(curve)) });
        add(key, "i", { className: curve.kind }).style.background = curve.colour;
        key.append(name);
        key.onclick = () => {
          if (!this.toggled.delete(name)) this.toggled.add(name);
          key.ariaPressed = String(this.shows(curve));
          this.update();
        };
      }
    }

    // Draws one at a time, and skips what a later wish has overtaken.
    update() {
      const wish = (this.wish = Symbol());
      delete this.element.dataset.drawn;
      this.work = this.work.then(async () => {
        if (wish === this.wish) await this.draw();
        if (wish !== this.wish) delete this.element.dataset.drawn;
      });
    }

    async draw() {
      const { panels, element } = this;
      const curves = panels.flatMap((panel) => panel.curves);
      await Promise.all(curves.flatMap((curve) => [load(curve.values), load(curve.low)]));
      const { bins, name, size } = binsOver(Math.max(element.clientWidth, 250));
      const total = panels.reduce((sum, panel) => sum + panel.height_px + TITLE_PX, 0);
      const layout = {
        meta: { bare: true },
        showlegend: false,
        hovermode: "x unified",
        hoversubplots: "axis",
        hoverdistance: 8,
        margin: { l: 44, r: 8, t: 0, b: 46 },
        annotations: [],
        xaxis: {
          type: "date",
          range: range.map(stamp),
          anchor: `y${panels.length > 1 ? panels.length : ""}`,
          hoverformat: name && size >= DAY ? "%a %-d %b %Y" : "%a %-d %b %Y, %H:%M",
          tickangle: 0,
          ticklabelstandoff: 5,
          tickformatstops: [
            { dtickrange: [null, DAY * 1000 - 1], value: "%H:%M\n%a %-d %b" },
            { dtickrange: [DAY * 1000, 27 * DAY * 1000], value: "%-d %b\n%Y" },
            { dtickrange: [27 * DAY * 1000, null], value: "%b\n%Y" },
          ],
        },
      };
      const data = [];
      let top = total;
      panels.forEach((panel, row) => {
        const id = row ? row + 1 : "";
        top -= TITLE_PX;
        const domain = [(top - panel.height_px) / total, top / total];
        top -= panel.height_px;
        layout[`yaxis${id}`] = {
          domain,
          rangemode: ["°C", ""].includes(panel.unit) ? "normal" : "tozero",
          autorangeoptions: panel.least_top ? { include: [0, panel.least_top] } : {},
          visible: panel.unit !== "",
          fixedrange: true,
          ticksuffix: " ",
        };
        layout.annotations.push({
          text: `<b>${asText(panel.title)}</b>${panel.unit && ", "}${asText(panel.unit)}`,
          ...{ xref: "paper", x: 0, xanchor: "left" },
          ...{ yref: "paper", y: domain[1], yanchor: "bottom", showarrow: false },
        });
        for (const curve of panel.curves.filter((curve) => this.shows(curve))) {
          const traces = tracesOf(curve, panel.unit, bins, name !== null);
          data.push(...traces.map((trace) => ({ ...trace, yaxis: `y${id}` })));
        }
        // Plotly would stretch an axis of nothing but zeros up to 1, whatever its unit.
        const isFlat = data.every((trace) => trace.yaxis !== `y${id}` || !trace.y.some(Boolean));
        if (panel.least_top && isFlat) layout[`yaxis${id}`].range = [0, panel.least_top];
      });
      layout.height = total + layout.margin.b;
      element.style.height = `${layout.height}px`;
      this.caption.value = name ? `${name} means. Zoom in for every step.` : "Every step";
      if (this.date !== document.activeElement) this.date.value = stamp(range[0]).slice(0, 10);
      this.earlier.disabled = range[0] <= first;
      this.later.disabled = range[1] >= last;
      await drawFigure(element, data, layout);
      element.removeAllListeners("plotly_relayout").on("plotly_relayout", follow);
    }
  }

  function show(from, span) {
    span = Math.min(Math.max(span, 2 * usualStep), last - first);
    from = Math.max(first, Math.min(from, last - span));
    range = [from, from + span];
    for (const plot of plots) plot.update();
  }

  function zoom(span) {
    show(Math.floor(range[0] / DAY) * DAY, span);
  }

  function jump(day) {
    const span = range[1] - range[0];
    if (Number.isFinite(day)) show(day, span < last - first ? span : 7 * DAY);
  }

  function shift(direction) {
    const span = range[1] - range[0];
    show(range[0] + direction * span, span);
  }

  // A drag on one plot moves them all.
  function follow(change) {
    const time = (text) => {
      const [year, month, ...rest] = text.split(/[- :]/).map(Number);
      return Date.UTC(year, month - 1, ...rest) / 1000;
    };
    if (change["xaxis.range[0]"] && change["xaxis.range[1]"]) {
      const from = time(change["xaxis.range[0]"]);
      show(from, time(change["xaxis.range[1]"]) - from);
    } else if (change["xaxis.autorange"] || change["xaxis.range"]) {
      show(first, Infinity);
    }
  }

  // A zone chosen in one plot is chosen wherever else it appears.
  function choose({ choice: { value } }) {
    for (const plot of plots.filter(({ views }) => views.some(({ name }) => name === value))) {
      plot.choice.value = value;
      plot.drawKeys();
      plot.update();
    }
  }

  const plots = [...document.querySelectorAll("script.views")].map((source) => new Plot(source));
  show(first, Infinity);
})();
