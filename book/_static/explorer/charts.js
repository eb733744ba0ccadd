// Draws the two charts and their legend as SVG. The style sheet gives each role its colour and dashes.

/* exported explorerCharts */
function explorerCharts() {
  const { range } = explorerPaper();
  const { levelDb } = explorerStatistics();

  // The edges of the plotting area, within the charts' viewBox of 380 × 290.
  const LEFT = 58;
  const RIGHT = 370;
  const TOP = 10;
  const BOTTOM = 248;

  /** Markers tell the curves apart without colour.
   * @type {Record<string, string>} */
  const MARKERS = {
    chosen: "m-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0",
    sc: "m0-4.5 3 4.5-3 4.5-3-4.5z",
    ocdm: "m-3-3h6v6h-6z",
    otfs: "m-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0",
    ofdm: "m-4.5-4.5h9v9h-9z",
    afdm: "m-5 0h10m-5-5v10",
    rotated: "m0-4.5 4 7h-8z",
  };

  /** @type {(kind: string, outline: string) => string} */
  const path = (kind, outline) => `<path class="${kind}" d="${outline}"/>`;
  /** @type {(role: string, x: number, y: number) => string} */
  const marker = (role, x, y) => path("marker", `M${x} ${y}${MARKERS[role]}`);
  /** @type {(x: number, y: number, anchor: string, words: string | number, angle?: number) => string} */
  const text = (x, y, anchor, words, angle = 0) =>
    `<text transform="translate(${x} ${y}) rotate(${angle})" text-anchor="${anchor}">${words}</text>`;

  /** Axes with a logarithmic scale, from 1 down through so many decades.
   * @param {number[]} ticks
   * @param {number} decades
   * @param {string} across
   * @param {string} up */
  function axes(ticks, decades, across, up) {
    /** @type {(value: number) => number} */
    const x = (value) => LEFT + ((RIGHT - LEFT) * (value - ticks[0])) / (ticks[ticks.length - 1] - ticks[0]);
    /** @type {(share: number) => number} */
    const y = (share) => TOP + (BOTTOM - TOP) * Math.min(-Math.log10(share) / decades, 1);
    const verticals = ticks.map((tick) => (
      path("rule", `M${x(tick)} ${TOP}V${BOTTOM}`) + text(x(tick), BOTTOM + 17, "middle", `${tick}`.replace("-", "−"))
    ));
    const horizontals = range(decades + 1).map((decade) => {
      const height = y(10 ** -decade);
      const label = decade === 0 ? "1" : `10<tspan dy="-5" font-size="10">−${decade}</tspan>`;
      return path("rule", `M${LEFT} ${height}H${RIGHT}`) + text(LEFT - 6, height + 4, "end", label);
    });
    const titles = [
      text((LEFT + RIGHT) / 2, BOTTOM + 36, "middle", across),
      text(12, (TOP + BOTTOM) / 2, "middle", up, -90),
    ];
    return { x, y, floor: 10 ** -decades, frame: [...verticals, ...horizontals, ...titles].join("") };
  }

  /** The first result goes on top.
   * @type {(results: Result[], draw: (result: Result) => string[]) => string} */
  const layers = (results, draw) =>
    results.map((result) => `<g class="${result.role}">${draw(result).join("")}</g>`).reverse().join("");

  /** @type {(svg: Element, results: Result[], snrsDb: number[]) => void} */
  function drawErrorRates(svg, results, snrsDb) {
    const ticks = snrsDb.filter((_, index) => index % 2 === 0);
    const { x, y, floor, frame } = axes(ticks, 7, "SNR (dB)", "bit error rate");
    svg.innerHTML = frame + layers(results, ({ role, rates }) => {
      const seen = rates.filter((rate) => rate.ber >= floor);
      return [
        path("line", seen.map((rate, index) => `${index ? "L" : "M"}${x(rate.snrDb)} ${y(rate.ber)}`).join("")),
        ...seen.map((rate) => path("interval", `M${x(rate.snrDb) - 3} ${y(rate.high)}h6m-3 0V${y(rate.low)}m-3 0h6`)),
        ...seen.map((rate) => marker(role, x(rate.snrDb), y(rate.ber))),
      ];
    });

    const readings = results.flatMap(({ name, rates }) => {
      const last = rates.filter((rate) => rate.blockErrors >= 10).at(-1);
      return last ? [`${name} has ${last.ber.toExponential(1)} at ${last.snrDb} dB.`] : [];
    });
    svg.setAttribute("aria-label", ["Bit error rate against SNR.", ...readings].join(" "));
  }

  /** The scale ends past `highestDb`, and a line marks the chosen shape's worst case.
   * @type {(svg: Element, results: Result[], worstDb: number, highestDb: number) => void} */
  function drawPeaks(svg, results, worstDb, highestDb) {
    const step = highestDb > 14 ? 4 : 2;
    const ticks = range(Math.floor(highestDb / step) + 3).map((index) => step * (index - 1));
    const { x, y, floor, frame } = axes(ticks, 4, "PAPR (dB)", "share of blocks above it");
    const limit = path("limit", `M${x(worstDb)} ${TOP}V${BOTTOM}`);
    svg.innerHTML = `${frame}<g class="chosen">${limit}</g>` + layers(results, ({ role, levels }) => {
      const shown = levels.filter((level) => level.paprDb >= ticks[0]);
      if (shown.length === 0) return [];
      const last = shown.findIndex((level) => level.ccdf < floor);
      const stairs = shown.slice(0, last + 1).map((level) => `H${x(level.paprDb)}V${y(level.ccdf)}`);
      const markers = [0.3, 0.03, 0.003, 0.0003].map((share) => marker(role, x(levelDb(shown, share)), y(share)));
      return [path("line", `M${LEFT} ${y(shown[0].ccdf)}${stairs.join("")}`), ...markers];
    });

    const readings = results
      .filter(({ levels }) => levels.length > 0)
      .map(({ name, levels }) => `99 % of the blocks of ${name} stay within ${levelDb(levels, 0.01)} dB.`);
    svg.setAttribute("aria-label", ["The share of blocks above each PAPR.", ...readings].join(" "));
  }

  /** @type {(list: Element, contestants: Contestant[]) => void} */
  function drawLegend(list, contestants) {
    list.innerHTML = contestants.map(({ role, name }) => {
      const sample = path("line", "M0 7H34") + marker(role, 17, 7);
      return `<li><svg class="${role}" viewBox="0 0 34 14" aria-hidden="true">${sample}</svg>${name}</li>`;
    }).join("");
  }

  return { drawErrorRates, drawPeaks, drawLegend };
}
