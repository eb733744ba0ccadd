// Joins the explorer's controls, address, simulation and panels. The book loads this on every page.

document.addEventListener("DOMContentLoaded", () => {
  const form = document.getElementById("explorer");
  if (!form) return;

  const paper = explorerPaper();
  const rules = explorerSettings();
  const { blankCurves, simulate } = explorerSimulation();
  const { resultOf, berCsv, paprCsv } = explorerResults();
  const { drawMatrix, drawKey } = explorerMatrix();
  const { drawErrorRates, drawPeaks, drawLegend } = explorerCharts();

  const REDRAW_MS = 250;
  const RESTART_MS = 100; // A slider that is being dragged starts no workers.
  const RETRY_MS = 1000;

  /** @type {(name: string) => HTMLElement} */
  const part = (name) => /** @type {HTMLElement} */ (document.getElementById(`explorer-${name}`));
  /** @type {(name: string) => HTMLInputElement} */
  const control = (name) => /** @type {HTMLInputElement} */ (part(name));
  /** @type {(power: number) => number} */
  const decibels = (power) => Math.max(10 * Math.log10(power), 0);

  const address = rules.fromQuery(location.search);
  let settings = address.settings;
  let wantedM = settings.M; // It is kept while K moves, and the nearest divisor stands in for it.
  let curves = blankCurves(settings);
  let isLive = false; // From Run until Stop, each new setting is simulated at once.
  let isFinished = false;
  /** Stops the work in hand, if there is any.
   * @type {(() => void) | null} */
  let halt = null;
  let addressTimer = 0;

  /** @type {() => Settings} */
  function readControls() {
    const K = control("K").valueAsNumber;
    return {
      K,
      M: rules.nearestDivisor(K, wantedM),
      L: Math.min(control("L").valueAsNumber, rules.longestDelay(K)),
      Q: control("Q").valueAsNumber,
      symbols: control("symbols").value,
      add: rules.RIVALS.filter((rival) => control(rival).checked),
    };
  }

  function showControls() {
    const { K, M, L, Q, symbols, add } = settings;
    const divisors = rules.divisors(K);
    control("M").max = String(divisors.length - 1);
    control("M").setAttribute("aria-valuetext", `M = ${M}, N = ${K / M}`);
    control("L").max = String(rules.longestDelay(K));
    const values = { K, M: divisors.indexOf(M), L, Q, symbols };
    for (const [name, value] of Object.entries(values)) control(name).value = String(value);
    for (const rival of rules.RIVALS) control(rival).checked = add.includes(rival);
  }

  /** Browsers refuse many changes of the address in a few seconds, so this tries until one holds. */
  function showAddress() {
    clearTimeout(addressTimer);
    const query = rules.toQuery(settings);
    if (location.search === query) return;
    addressTimer = setTimeout(showAddress, RETRY_MS);
    history.replaceState(null, "", query + location.hash);
  }

  /** What Proposition 1 says of these settings.
   * @type {(hasCollisions: boolean) => string} */
  function verdict(hasCollisions) {
    const { K, M, L, Q } = settings;
    const unmet = [M < L + 1 && "M < L + 1", K / M < 2 * Q + 1 && "N < 2Q + 1"].filter(Boolean);
    if (unmet.length === 0) return "its condition is met, so no paths collide.";
    return `its condition is not met, since ${unmet.join(" and ")}.${hasCollisions ? "" : " No paths collide anyway."}`;
  }

  /** Why there are no error rates, if there are none. */
  function limitNote() {
    if (rules.isWithin(settings, rules.PAGE_LIMIT)) return "";
    const { K, bits } = rules.PAGE_LIMIT;
    const receiver = rules.isWithin(settings, rules.LIBRARY_LIMIT)
      ? "exact ML"
      : "expectation propagation (EP), which is approximate";
    return `This page runs exact ML up to ${K} symbols and ${bits} bits a block. Yours has ${settings.K} symbols and `
      + `${rules.bitsPerBlock(settings)} bits. This command simulates it by ${receiver}:`;
  }

  /** All that needs no simulation. */
  function showReadings() {
    const { K, M, L, Q, symbols } = settings;
    const N = K / M;
    const points = paper.constellation(symbols);
    const diagonals = paper.occupiedDiagonals(L, Q, M, N);
    const collisions = diagonals.filter(({ paths }) => paths.length > 1).length;
    const papr = paper.overallPapr(N, points);
    const commands = rules.commands(settings);
    const readings = {
      K, M, N, L, Q, collisions,
      rho: paper.paths(L, Q).length,
      occupied: diagonals.length,
      verdict: verdict(collisions > 0),
      papr: papr.toFixed(3),
      "papr-db": decibels(papr).toFixed(2),
      bound: Number((paper.peakEnergy(points) * N).toFixed(2)),
      limit: limitNote(),
      "limit-command": commands.ber,
      "ber-command": commands.ber,
      "papr-command": commands.papr,
    };
    for (const [name, value] of Object.entries(readings)) {
      /** @type {HTMLElement} */ (document.getElementById(`value-${name}`)).textContent = String(value);
    }
    part("limit").hidden = !readings.limit;
    part("rates").hidden = Boolean(readings.limit);
    drawMatrix(/** @type {HTMLCanvasElement} */ (part("matrix")), diagonals, settings);
    drawKey(part("key"), diagonals, settings);
    drawLegend(part("legend"), curves);
  }

  function showResults() {
    const { K, M, symbols } = settings;
    const points = paper.constellation(symbols);
    const results = curves.map((curve) => resultOf(curve, rules.bitsPerBlock(settings)));
    const worstDb = decibels(paper.overallPapr(K / M, points));
    drawErrorRates(part("ber"), results, rules.snrsDb(settings));
    drawPeaks(part("papr"), results, worstDb, decibels(paper.peakEnergy(points) * K));
    part("ber-csv").setAttribute("href", `data:text/csv,${encodeURIComponent(berCsv(results))}`);
    part("papr-csv").setAttribute("href", `data:text/csv,${encodeURIComponent(paprCsv(results))}`);

    const parts = curves.flatMap(({ points, papr }) => [...points, papr]);
    const blocks = paper.sum(parts.map(({ counts }) => counts.blocks));
    part("blocks").textContent = blocks > 0 ? `${blocks.toLocaleString("en")} blocks` : "";
  }

  /** @type {(status: string) => void} */
  function showStatus(status) {
    part("run").textContent = halt ? "Stop" : "Run";
    if (part("status").textContent !== status) part("status").textContent = status;
  }

  /** @type {(status: string) => void} */
  function stop(status) {
    halt?.();
    halt = null;
    showResults();
    showStatus(status);
  }

  function start() {
    let stopWorkers = () => {};
    const waiting = setTimeout(() => {
      stopWorkers = simulate(settings, curves, (fault) => {
        isFinished = !fault;
        stop(fault ? `The simulation failed: ${fault}` : "Finished.");
      });
    }, RESTART_MS);
    const redrawing = setInterval(showResults, REDRAW_MS);
    halt = () => {
      clearTimeout(waiting);
      clearInterval(redrawing);
      stopWorkers();
    };
    showStatus("Running.");
  }

  /** Show the settings, and drop all that was simulated before. */
  function reset() {
    halt?.();
    halt = null;
    curves = blankCurves(settings);
    isFinished = false;
    showControls();
    showReadings();
    showResults();
    if (isLive) start();
    else showStatus("Press Run to simulate.");
  }

  form.addEventListener("input", (event) => {
    if (event.target === control("M")) wantedM = rules.divisors(settings.K)[control("M").valueAsNumber];
    settings = readControls();
    part("message").textContent = "";
    reset();
    showAddress();
  });

  part("run").addEventListener("click", () => {
    isLive = !halt;
    if (!isLive) stop("Stopped.");
    else if (isFinished) reset();
    else start();
  });

  addEventListener("pageshow", showControls); // Going back, a browser may have set the controls by itself.
  form.addEventListener("submit", (event) => event.preventDefault());
  if (address.complaints.length > 0) part("message").textContent = `In the address: ${address.complaints.join(" ")}`;
  reset();
});
