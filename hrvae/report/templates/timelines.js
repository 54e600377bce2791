// Draws each timeline when it scrolls into view, with at most two points per pixel.
(() => {
  const { tracks, colours } = JSON.parse(document.getElementById("timelines").textContent);
  const colourOf = new Map(Object.entries(colours));
  const [WIDTH, HEIGHT, LEFT, RIGHT, SHARPNESS] = [960, 170, 78, 950, 2];
  const TICKS_S = [5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 43200, 86400, 604800];
  const STRESS = "#D55E00";

  const two = (n) => String(Math.floor(n)).padStart(2, "0");
  const clock = (s) => `${Math.floor(s / 3600)}:${two((s / 60) % 60)}:${two(s % 60)}`;

  function drawLine(pen, track, values, x, y, [from, to]) {
    pen.beginPath();
    let column = null, low = 0, high = 0;
    const flush = () => {
      if (column === null) return;
      pen.lineTo(column, y(low));
      pen.lineTo(column + 0.01, y(high));
    };
    track.t.forEach((t, i) => {
      if (track.t[i + 1] < from || track.t[i - 1] > to) return;
      const value = values[i], at = Math.round(x(t));
      if (value !== null && at === column) {
        [low, high] = [Math.min(low, value), Math.max(high, value)];
        return;
      }
      flush();
      if (value !== null && column === null) pen.moveTo(at, y(value));
      [column, low, high] = [value === null ? null : at, value, value];
    });
    flush();
    pen.stroke();
  }

  function draw({ canvas, track, view }, selection) {
    [canvas.width, canvas.height] = [WIDTH * SHARPNESS, HEIGHT * SHARPNESS];
    canvas.dataset.view = view.map(Math.round).join("-");
    const pen = canvas.getContext("2d");
    const [from, to] = view;
    const x = (t) => LEFT + ((t - from) / (to - from)) * (RIGHT - LEFT);
    const rates = track.bpm.filter((value) => value !== null);
    const slowest = Math.floor(rates.reduce((a, b) => Math.min(a, b), rates[0] ?? 60) / 5) * 5;
    const fastest = Math.floor(rates.reduce((a, b) => Math.max(a, b), slowest) / 5) * 5 + 5;
    const yRate = (value) => 58 - ((value - slowest) / (fastest - slowest)) * 50;
    const yScore = (value) => 116 - value * 44;
    pen.scale(SHARPNESS, SHARPNESS);
    Object.assign(pen, { font: "11px system-ui, sans-serif", textBaseline: "middle", fillStyle: "#555" });

    const names = { "Heart rate": 33, "Stress score": 94, Called: 128 };
    if (track.labels.length) names.Label = 143;
    for (const [name, y] of Object.entries(names)) pen.fillText(name, 0, y);
    pen.textAlign = "right";
    for (const [text, y] of [[fastest, 8], [slowest, 56], [1, 73], [0, 114]]) pen.fillText(text, LEFT - 4, y);
    pen.textAlign = "center";
    const tick = TICKS_S.find((step) => (to - from) / step <= 10) ?? (to - from) / 5;
    for (let t = Math.ceil(from / tick) * tick; t <= to; t += tick) {
      pen.fillText(clock(t), Math.min(x(t), WIDTH - 24), 162);
      pen.fillRect(x(t), 151, 0.7, 4);
    }

    pen.rect(LEFT, 0, RIGHT - LEFT, HEIGHT);
    pen.clip();
    const band = ([start, end, state], top, height, alpha) => {
      Object.assign(pen, { fillStyle: colourOf.get(state), globalAlpha: alpha });
      pen.fillRect(x(start), top, x(end) - x(start), height);
    };
    // Stress is drawn taller than calm, so the bands read without colour too.
    const strip = (span, middle) => {
      const height = span[2] === "calm" || span[2] === "unknown" ? 5 : 11;
      band(span, middle - height / 2, height, 1);
    };
    for (const span of track.calls) {
      if (span[2] === "stress" || span[2] === "unknown") band(span, 4, 114, span[2] === "stress" ? 0.1 : 0.3);
      strip(span, 128);
    }
    for (const span of track.labels) strip(span, 143);
    Object.assign(pen, { globalAlpha: 1, fillStyle: "#ccc", lineWidth: 1.4, lineCap: "round", lineJoin: "round" });
    pen.fillRect(LEFT, yScore(0.5), RIGHT - LEFT, 0.7);
    pen.strokeStyle = "#222";
    drawLine(pen, track, track.bpm, x, yRate, view);
    pen.strokeStyle = STRESS;
    drawLine(pen, track, track.score, x, yScore, view);
    if (selection) {
      pen.fillStyle = "#0072B233";
      pen.fillRect(x(selection[0]), 0, x(selection[1]) - x(selection[0]), 150);
    }
  }

  function listen(chart) {
    const { canvas, track, readout } = chart;
    let anchor = null;
    const timeAt = (event) => {
      const box = canvas.getBoundingClientRect();
      const share = (((event.clientX - box.left) / box.width) * WIDTH - LEFT) / (RIGHT - LEFT);
      return chart.view[0] + Math.min(1, Math.max(0, share)) * (chart.view[1] - chart.view[0]);
    };
    canvas.onpointerdown = (event) => {
      anchor = timeAt(event);
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = (event) => {
      const time = timeAt(event);
      const i = track.t.reduce((best, t, k) => (Math.abs(t - time) < Math.abs(track.t[best] - time) ? k : best), 0);
      const values = track.bpm[i] === null ? "not judged" : `${track.bpm[i]} bpm, score ${track.score[i]}`;
      readout.textContent = `${clock(track.t[i])}: ${values}`;
      if (anchor !== null) draw(chart, [anchor, time]);
    };
    canvas.onpointerup = (event) => {
      const chosen = [anchor ?? timeAt(event), timeAt(event)].sort((a, b) => a - b);
      if (chosen[1] - chosen[0] > Math.max(10, (chart.view[1] - chart.view[0]) / 200)) chart.view = chosen;
      anchor = null;
      draw(chart);
    };
    canvas.onpointerleave = () => (readout.textContent = "");
    canvas.ondblclick = () => draw(Object.assign(chart, { view: [0, track.end] }));
  }

  const charts = [...document.querySelectorAll(".track")].map((box, i) => ({
    box,
    canvas: box.querySelector("canvas"),
    readout: box.querySelector("output"),
    track: tracks[i],
    view: [0, tracks[i].end],
  }));
  const chartOf = new Map(charts.map((chart) => [chart.canvas, chart]));
  const inView = new IntersectionObserver(
    (entries) => entries.filter((entry) => entry.isIntersecting).forEach((entry) => draw(chartOf.get(entry.target))),
    { root: document.getElementById("tracks"), rootMargin: "400px" },
  );
  for (const chart of charts) {
    listen(chart);
    inView.observe(chart.canvas);
  }
  addEventListener("beforeprint", () => charts.forEach((chart) => draw(chart)));
  document.getElementById("find")?.addEventListener("input", ({ target }) => {
    for (const { box, track } of charts) box.hidden = !track.title.toLowerCase().includes(target.value.toLowerCase());
  });
})();
