"use strict";
// Names from the user's file reach the page through textContent only.
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const PAGE_ROWS = 15;

function add(parent, tag, text, className) {
  const made = parent.appendChild(document.createElement(tag));
  if (text !== undefined) made.textContent = text;
  if (className) made.className = className;
  return made;
}

function number(value) {
  if (value !== 0 && Math.abs(value) < 1e-4) return value.toExponential(1);
  return value.toLocaleString("en", Math.abs(value) < 1000 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 });
}

function shown(kind, value) {
  if (value === null) return "–";
  if (kind === "text") return value;
  if (kind === "count") return value.toLocaleString("en");
  if (kind === "rough") return value.toLocaleString("en", { maximumFractionDigits: Math.abs(value) < 10 ? 1 : 0 });
  if (kind !== "share") return number(value);
  if (value > 0 && value < 0.001) return "<0.1%";
  return value > 0.999 && value < 1 ? ">99.9%" : `${+(100 * value).toFixed(1)}%`;
}

// Tables hold one page of rows at a time, and sort and search all of them.
function table(host, source, noun, searched, pick) {
  const columns = Object.values(source), collator = new Intl.Collator("en", { numeric: true });
  const all = columns[0].values.map((_, row) => row);
  let rows = all, page = 0;
  const tools = add(host, "div", undefined, "tools"), search = add(tools, "input");
  Object.assign(search, { type: "search", placeholder: `Find ${noun}`, ariaLabel: `Find ${noun}` });
  const back = add(tools, "button", "Previous"), next = add(tools, "button", "Next"), place = add(tools, "span", "", "quiet");
  tools.hidden = all.length <= PAGE_ROWS;
  const grid = add(add(host, "div", undefined, "scroll"), "table"), head = add(add(grid, "thead"), "tr"), body = add(grid, "tbody");

  function draw() {
    const first = page * PAGE_ROWS, last = Math.min(first + PAGE_ROWS, rows.length);
    body.replaceChildren();
    for (const row of rows.slice(first, last)) {
      const line = add(body, "tr");
      for (const column of columns) add(line, "td", shown(column.kind, column.values[row]), column.kind);
      if (!pick) continue;
      line.tabIndex = 0;
      line.onclick = () => pick(row);
      line.onkeydown = (event) => event.key === "Enter" && pick(row);
    }
    place.textContent = rows.length ? `Rows ${first + 1} to ${last} of ${shown("count", rows.length)}` : "No match";
    back.disabled = page === 0;
    next.disabled = last >= rows.length;
  }
  function filter() {
    const text = search.value.trim().toLowerCase();
    rows = all.filter((row) => String(searched.values[row]).toLowerCase().includes(text));
    page = 0;
    draw();
  }
  for (const column of columns) {
    const cell = add(head, "th", undefined, column.kind);
    add(cell, "button", column.title).onclick = () => {
      const sign = cell.ariaSort === "ascending" ? -1 : 1;
      for (const other of head.children) other.removeAttribute("aria-sort");
      cell.ariaSort = sign > 0 ? "ascending" : "descending";
      all.sort((i, j) => {
        const a = column.values[i], b = column.values[j];
        if (a === null || b === null) return (a === null) - (b === null) || i - j;
        return sign * (column.kind === "text" ? collator.compare(a, b) : a - b) || i - j;
      });
      filter();
    };
  }
  search.oninput = filter;
  back.onclick = () => { page--; draw(); };
  next.onclick = () => { page++; draw(); };
  draw();
}

function describe(patch) {
  const host = byId("details"), network = data.patches.network.values[patch] - 1;
  host.replaceChildren();
  for (const [title, source, row] of [
    [`Patch ${data.patches.id.values[patch]}`, data.patches, patch], [`Its network, number ${network + 1}`, data.networks, network],
  ]) {
    if (row >= source.network.values.length) continue;
    const box = add(host, "div");
    add(box, "h3", title);
    const list = add(box, "dl");
    for (const [name, column] of Object.entries(source)) {
      if (name === "id" || name === "network" || column.values[row] === null) continue;
      add(list, "dt", column.title);
      add(list, "dd", shown(column.kind, column.values[row]));
    }
  }
}

function patchMap() {
  const canvas = byId("map"), pen = canvas.getContext("2d"), { x, y, extent, unit } = data.map, count = x.length;
  const areas = data.patches.area.values, mean = areas.reduce((a, b) => a + b) / count;
  const typical = Math.min(Math.max(90 / Math.sqrt(count), 1.5), 5.5) * Math.min(canvas.clientWidth / 640, 1), schemes = data.map.colourings, all = x.map((_, p) => p);
  let view, whole, scheme, order, chosen = -1, pending = false;
  const across = (p) => canvas.clientWidth / 2 + (x[p] - view.x) * view.scale;
  const down = (p) => canvas.clientHeight / 2 - (y[p] - view.y) * view.scale;
  const radius = (p) => Math.min(Math.max(typical * Math.sqrt(areas[p] / mean) * (view.scale / whole) ** 0.4, scheme.codes[p] > 1 ? 2.4 : 1.1), 3 * typical + 2 * Math.log2(2 * view.scale / whole));

  function circle(p, extra) {
    pen.beginPath();
    pen.arc(across(p), down(p), radius(p) + extra, 0, 2 * Math.PI);
  }
  // The leaders are often neighbours, so their names are set one below another, at the end of a line.
  function nameLeaders() {
    let floor = 14;
    for (const p of all.slice(0, data.map.named).sort((a, b) => down(a) - down(b))) {
      if (down(p) < 0) continue;
      const side = across(p) > canvas.clientWidth / 2 ? -1 : 1, name = data.patches.id.values[p].slice(0, 24);
      const left = across(p) + side * 30, top = Math.max(down(p) - 22, floor);
      floor = top + 16;
      Object.assign(pen, { strokeStyle: "#111", lineWidth: 1.2, textAlign: side > 0 ? "left" : "right" });
      circle(p, 1);
      pen.moveTo(across(p), down(p));
      pen.lineTo(left, top);
      pen.stroke();
      Object.assign(pen, { strokeStyle: "#fff", lineWidth: 4, lineJoin: "round" });
      pen.strokeText(name, left + side * 3, top + 4);
      pen.fillText(name, left + side * 3, top + 4);
    }
  }
  function draw() {
    const width = canvas.clientWidth, height = canvas.clientHeight, sharp = Math.max(devicePixelRatio, 2);
    Object.assign(canvas, { width: width * sharp, height: height * sharp });
    pen.scale(sharp, sharp);
    Object.assign(pen, { strokeStyle: "#7d93a3", lineWidth: 0.8 });
    pen.beginPath();
    for (const line of data.map.outlines) {
      for (let k = 0; k < line.length; k += 2) {
        pen[k ? "lineTo" : "moveTo"](width / 2 + (line[k] - view.x) * view.scale, height / 2 - (line[k + 1] - view.y) * view.scale);
      }
    }
    pen.stroke();
    Object.assign(pen, { strokeStyle: "#0005", lineWidth: 0.5 });
    for (const p of order) {
      if (Math.abs(across(p) - width / 2) > width / 2 + 30 || Math.abs(down(p) - height / 2) > height / 2 + 30) continue;
      pen.fillStyle = scheme.colours[scheme.codes[p]];
      circle(p, 0);
      pen.fill();
      if (radius(p) > 3) pen.stroke();
    }
    Object.assign(pen, { strokeStyle: data.map.highlight, lineWidth: 2.5, fillStyle: "#111", font: "bold 13px sans-serif" });
    if (chosen >= 0) {
      circle(chosen, 4);
      pen.stroke();
    }
    nameLeaders();
    Object.assign(pen, { font: "13px sans-serif", textAlign: "left" });
    const room = 140 * extent / view.scale, decade = 10 ** Math.floor(Math.log10(room));
    const length = decade * [5, 2, 1].find((factor) => decade * factor <= room * (1 + 1e-9));
    pen.fillRect(14, height - 14, length / extent * view.scale, 3);
    pen.fillText(`${number(length)} ${unit}`, 14, height - 20);
    canvas.dataset.zoom = (view.scale / whole).toFixed(2);
    pending = false;
  }
  function redraw() {
    if (!pending) requestAnimationFrame(draw);
    pending = true;
  }
  function fit(patches) {
    const [[west, east], [south, north]] = [x, y].map((axis) =>
      [Math.min, Math.max].map((end) => patches.reduce((found, p) => end(found, axis[p]), axis[patches[0]])));
    const scale = Math.min((canvas.clientWidth - 60) / (east - west || 0.02), (canvas.clientHeight - 60) / (north - south || 0.02));
    view = { x: (west + east) / 2, y: (south + north) / 2, scale };
    if (patches === all) whole = scale;
    redraw();
  }
  function zoom(factor, left = canvas.clientWidth / 2, top = canvas.clientHeight / 2) {
    const scale = Math.min(Math.max(view.scale * factor, whole / 2), whole * 1e4), shift = 1 / view.scale - 1 / scale;
    view = { x: view.x + (left - canvas.clientWidth / 2) * shift, y: view.y - (top - canvas.clientHeight / 2) * shift, scale };
    redraw();
  }
  function move(right, lower) {
    view.x -= right / view.scale;
    view.y += lower / view.scale;
    redraw();
  }
  function near(event) {
    const gap = (p) => Math.hypot(across(p) - event.offsetX, down(p) - event.offsetY);
    return all.reduce((best, p) => (gap(p) < radius(p) + 6 && (best < 0 || gap(p) < gap(best)) ? p : best), -1);
  }
  function choose(p) {
    describe((chosen = p));
    redraw();
  }
  function recolour() {
    const key = byId("key");
    scheme = schemes[byId("colour").selectedIndex];
    order = [...all].sort((a, b) => scheme.codes[a] - scheme.codes[b] || areas[b] - areas[a]);
    key.replaceChildren();
    add(key, "strong", `${scheme.title}:`);
    for (const code of [...scheme.labels.keys()].reverse()) {
      const entry = add(key, "span");
      add(entry, "span", "", "swatch").style.background = scheme.colours[code];
      entry.append(scheme.labels[code]);
    }
    add(key, "span", "Larger circles are larger patches, not to scale.", "quiet");
    redraw();
  }

  let drag = null;
  canvas.onpointerdown = (event) => { drag = { x: event.clientX, y: event.clientY, far: 0 }; canvas.setPointerCapture(event.pointerId); };
  canvas.onpointermove = (event) => {
    if (!drag) return void (canvas.title = data.patches.id.values[near(event)] ?? "");
    const right = event.clientX - drag.x, lower = event.clientY - drag.y;
    drag = { x: event.clientX, y: event.clientY, far: drag.far + Math.hypot(right, lower) };
    move(right, lower);
  };
  canvas.onpointerup = (event) => {
    if (drag && drag.far < 5 && near(event) >= 0) choose(near(event));
    drag = null;
  };
  canvas.onpointercancel = () => { drag = null; };
  canvas.ondblclick = (event) => zoom(2, event.offsetX, event.offsetY);
  canvas.addEventListener("wheel", (event) => {
    if (document.activeElement !== canvas && !event.ctrlKey) return;  // until the map is clicked, the page scrolls
    event.preventDefault();
    zoom(Math.exp(-Math.sign(event.deltaY) * 0.25), event.offsetX, event.offsetY);
  }, { passive: false });
  canvas.onkeydown = (event) => {
    const step = { ArrowLeft: [40, 0], ArrowRight: [-40, 0], ArrowUp: [0, 40], ArrowDown: [0, -40] }[event.key];
    if (step) { event.preventDefault(); move(...step); }
  };
  byId("zoom-in").onclick = () => zoom(2);
  byId("zoom-out").onclick = () => zoom(0.5);
  byId("zoom-reset").onclick = () => fit(all);
  for (const { title } of schemes) add(byId("colour"), "option", title);
  byId("colour").onchange = recolour;
  addEventListener("resize", () => fit(all));
  fit(all);
  recolour();
  draw();
  return (patches) => {
    if (!patches.length) return;
    fit(patches);
    view.scale = Math.min(view.scale, 8 * whole);
    choose(patches[0]);
    canvas.scrollIntoView({ block: "nearest" });
  };
}

if (!data.map) byId("where").replaceChildren("There is no map, because the patches have distances but no coordinates.");
const goTo = data.map ? patchMap() : () => {};
const members = (row) => data.patches.network.values.flatMap((k, p) => (k === row + 1 ? [p] : []));
table(byId("patches"), data.patches, "patch", data.patches.id, (row) => goTo([row]));
if (data.areas) table(byId("areas"), data.areas, "area", data.areas.name);
table(byId("networks"), data.networks, "network", data.networks.network, (row) => goTo(members(row)));
