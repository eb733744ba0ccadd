// Shares the trials among Web Workers, in short turns, so that all the curves sharpen together.

/** @typedef {{turns: number, snrDb: number, counts: ErrorCounts}} Point */
/** @typedef {Contestant & {points: Point[], papr: {turns: number, counts: PeakCounts}}} Curve */
/** @typedef {{link: Link, snrDb?: number}} Job A turn at the error rate, or without an SNR at the PAPR. */

/* exported explorerSimulation */
function explorerSimulation() {
  const { PAGE_LIMIT, isWithin, contestants, snrsDb } = explorerSettings();

  const ENOUGH_BLOCK_ERRORS = 1000; // A point ends with these,
  const MOST_BLOCKS = 3e6; // or with these.
  const ERRORS_TO_GO_ON = 10; // The next SNR waits for these, since it would see none sooner.
  const PAPR_BLOCKS = 3e5;
  const WORKERS = Math.max(1, Math.min((navigator.hardwareConcurrency ?? 2) - 1, 8));

  /** A worker's whole life: it answers each job with the counts of one turn. */
  function serve() {
    const TURN_MS = 25;
    const { errorTrials, countPeaks } = explorerTrials();
    /** @type {Record<string, ReturnType<typeof errorTrials>>} */
    const prepared = {};

    function timer() {
      const end = performance.now() + TURN_MS;
      return () => performance.now() > end;
    }

    self.onmessage = (/** @type {MessageEvent<Job>} */ { data: { link, snrDb } }) => {
      if (snrDb === undefined) {
        self.postMessage(countPeaks(link, timer()));
      } else {
        const trials = (prepared[JSON.stringify(link)] ??= errorTrials(link));
        self.postMessage(trials.count(snrDb, timer()));
      }
    };
  }

  const program = [explorerPaper, explorerDetector, explorerTrials, `(${serve})();`].join("\n");
  const programUrl = URL.createObjectURL(new Blob([program], { type: "text/javascript" }));
  const newWorker = () => new Worker(programUrl);

  /** Curves with no blocks yet. Past the limit of exact ML they have no points.
   * @type {(settings: Settings) => Curve[]} */
  function blankCurves(settings) {
    const snrs = isWithin(settings, PAGE_LIMIT) ? snrsDb(settings) : [];
    const noErrors = () => ({ blocks: 0, blockErrors: 0, bitErrors: 0, squaredErrors: 0 });
    return contestants(settings).map((contestant) => ({
      ...contestant,
      points: snrs.map((snrDb) => ({ turns: 0, snrDb, counts: noErrors() })),
      papr: { turns: 0, counts: { blocks: 0, peaks: new Map() } },
    }));
  }

  /** @type {(point: Point, index: number, points: Point[]) => boolean} */
  function wantsBlocks({ counts }, index, points) {
    const hasBegun = index === 0 || points[index - 1].counts.blockErrors >= ERRORS_TO_GO_ON;
    return hasBegun && counts.blockErrors < ENOUGH_BLOCK_ERRORS && counts.blocks < MOST_BLOCKS;
  }

  /** Of all that wants more blocks, the one that has had the fewest turns.
   * @param {Curve[]} curves */
  function nextInLine(curves) {
    const distributions = curves.filter(({ papr }) => papr.counts.blocks < PAPR_BLOCKS);
    const waiting = [
      ...distributions.map((curve) => ({ curve, part: curve.papr })),
      ...curves.flatMap((curve) => curve.points.filter(wantsBlocks).map((part) => ({ curve, part }))),
    ];
    return waiting.sort((a, b) => a.part.turns - b.part.turns).at(0);
  }

  /** @type {(total: ErrorCounts, more: ErrorCounts) => void} */
  function addErrors(total, more) {
    total.blocks += more.blocks;
    total.blockErrors += more.blockErrors;
    total.bitErrors += more.bitErrors;
    total.squaredErrors += more.squaredErrors;
  }

  /** @type {(total: PeakCounts, more: PeakCounts) => void} */
  function addPeaks(total, more) {
    total.blocks += more.blocks;
    for (const [level, blocks] of more.peaks) total.peaks.set(level, (total.peaks.get(level) ?? 0) + blocks);
  }

  /** Add to the curves' counts until they have enough. Return a function that stops at once.
   * @type {(settings: Settings, curves: Curve[], onEnd: (fault?: string) => void) => () => void} */
  function simulate({ L, Q, symbols }, curves, onEnd) {
    const workers = Array.from({ length: WORKERS }, newWorker);
    const idle = [...workers];

    function stop() {
      for (const worker of workers) {
        worker.onmessage = worker.onerror = null;
        worker.terminate();
      }
    }

    /** @param {string} [fault] */
    function end(fault) {
      stop();
      onEnd(fault);
    }

    function handOut() {
      for (const worker of [...idle]) {
        const next = nextInLine(curves);
        if (!next) break;
        const { curve, part } = next;
        idle.shift();
        part.turns += 1;
        worker.onmessage = ({ data }) => {
          if ("snrDb" in part) addErrors(part.counts, data);
          else addPeaks(part.counts, data);
          idle.push(worker);
          handOut();
        };
        const link = { waveform: curve.waveform, L, Q, symbols };
        worker.postMessage("snrDb" in part ? { link, snrDb: part.snrDb } : { link });
      }
      if (idle.length === workers.length) end();
    }

    for (const worker of workers) worker.onerror = (event) => end(event.message ?? "the browser refused a Web Worker");
    queueMicrotask(handOut); // The caller gets `stop` before it can hear of the end.
    return stop;
  }

  return { newWorker, blankCurves, simulate };
}
