// Exact maximum-likelihood detection, by sphere decoding.
//
// With G = HᴴH and b = Hᴴy, the distance ‖y − Hs‖² differs only by a constant from
//
//     ‖Cᴴ(s − x)‖² + Σ penalty(k, s[k]),   where CCᴴ = G + λI
//     and penalty(k, p) = 2 Re conj((Gx − b)[k]) (p − x[k]) − λ |p − x[k]|².
//
// That holds for any guess x and any ridge λ, so they change the time that the search takes, and never its answer.
// C is triangular, so the distance grows symbol by symbol, and a branch ends once it is farther than the best block.

/** @typedef {{real: number[], imag: number[]}} Vector */

/* exported explorerDetector */
function explorerDetector() {
  const FIRST_SWEEPS = 4; // rounds of improving the guess
  const STEPS_A_SWEEP = 50; // of the search, for each of those rounds
  const RIDGE = 0.03; // as a share of the noise or of the signal, whichever is weaker

  /** NaN makes this an array of doubles from the start, which Chromium reads faster than a Float64Array.
   * @type {(length: number) => number[]} */
  const reals = (length) => Array.from({ length }, () => NaN);
  /** @type {(length: number) => Vector} */
  const vector = (length) => ({ real: reals(length), imag: reals(length) });
  /** @type {(size: number) => Vector[]} */
  const square = (size) => Array.from({ length: size }, () => vector(size));
  /** @type {(value: number, limit: number) => number} */
  const clip = (value, limit) => Math.max(-limit, Math.min(value, limit));

  /** @type {(a: Vector) => void} */
  function clear(a) {
    for (let k = 0; k < a.real.length; k++) a.real[k] = a.imag[k] = 0;
  }

  /** aᴴb, over so many entries.
   * @type {(a: Vector, b: Vector, length: number) => Complex} */
  function dot(a, b, length) {
    let re = 0;
    let im = 0;
    for (let k = 0; k < length; k++) {
      re += a.real[k] * b.real[k] + a.imag[k] * b.imag[k];
      im += a.real[k] * b.imag[k] - a.imag[k] * b.real[k];
    }
    return { re, im };
  }

  /** Return a function that finds the labels of the K points s that minimise ‖y − Hs‖². It takes H column by column,
   * and its next call overwrites the labels.
   * @type {(K: number, points: Complex[]) => (y: Vector, H: Vector[], noiseVariance: number) => Uint8Array} */
  function detector(K, points) {
    const size = points.length;
    const reachRe = Math.max(...points.map((point) => point.re));
    const reachIm = Math.max(...points.map((point) => point.im));

    // Allocating these for each block would cost more than the search.
    const G = square(K); // by columns
    const b = vector(K);
    const x = vector(K);
    const C = square(K); // a row for each symbol, and a column for each level of the search
    const order = new Int32Array(K); // the symbol at each level
    const remaining = reals(K); // the diagonal of G + λI, less what the columns of C so far explain
    const penalties = Array.from({ length: K }, () => reals(size));
    const costs = Array.from({ length: K }, () => reals(size));
    const offset = vector(K); // s − x
    const labels = new Uint8Array(K);
    const best = new Uint8Array(K);
    let radius = Infinity;
    let stepsLeft = 0;

    /** @type {(y: Vector, H: Vector[]) => void} */
    function correlate(y, H) {
      for (let i = 0; i < K; i++) {
        const matched = dot(H[i], y, K);
        b.real[i] = matched.re;
        b.imag[i] = matched.im;
        for (let j = 0; j <= i; j++) {
          const { re, im } = dot(H[i], H[j], K);
          G[j].real[i] = G[i].real[j] = re;
          G[j].imag[i] = reachIm > 0 ? im : 0; // Real symbols do not feel the imaginary part.
          G[i].imag[j] = -G[j].imag[i];
        }
      }
    }

    /** Cholesky's method. The weakest symbol goes first, so that the search meets it last.
     * @type {(ridge: number) => void} */
    function factor(ridge) {
      for (let k = 0; k < K; k++) {
        order[k] = k;
        remaining[k] = G[k].real[k] + ridge;
      }
      for (let level = 0; level < K; level++) {
        let weakest = level;
        for (let other = level + 1; other < K; other++) {
          if (remaining[order[other]] < remaining[order[weakest]]) weakest = other;
        }
        const k = order[weakest];
        order[weakest] = order[level];
        order[level] = k;

        const pivot = Math.sqrt(remaining[k]);
        C[k].real[level] = pivot;
        for (let other = level + 1; other < K; other++) {
          const i = order[other];
          const explained = dot(C[k], C[i], level);
          const re = (G[k].real[i] - explained.re) / pivot;
          const im = (G[k].imag[i] - explained.im) / pivot;
          C[i].real[level] = re;
          C[i].imag[level] = im;
          remaining[i] -= re * re + im * im;
        }
      }
    }

    /** Move x towards the least distance, one symbol at a time, within the box that holds the constellation.
     * With a poor guess, the search of a deep fade would try nearly every block. @type {(ridge: number) => void} */
    function improveGuess(ridge) {
      for (let k = 0; k < K; k++) {
        const Gx = dot(G[k], x, K);
        const curvature = G[k].real[k] + ridge;
        x.real[k] = clip(x.real[k] - (Gx.re - b.real[k]) / curvature, reachRe);
        x.imag[k] = clip(x.imag[k] - (Gx.im - b.imag[k]) / curvature, reachIm);
      }
    }

    /** Tabulate the penalties, less each symbol's least, so that none is negative.
     * @type {(ridge: number) => void} */
    function penalise(ridge) {
      for (let k = 0; k < K; k++) {
        const Gx = dot(G[k], x, K);
        let least = Infinity;
        for (let label = 0; label < size; label++) {
          const re = points[label].re - x.real[k];
          const im = points[label].im - x.imag[k];
          const penalty = 2 * ((Gx.re - b.real[k]) * re + (Gx.im - b.imag[k]) * im) - ridge * (re * re + im * im);
          penalties[k][label] = penalty;
          if (penalty < least) least = penalty;
        }
        for (let label = 0; label < size; label++) penalties[k][label] -= least;
      }
    }

    /** Try this level's points, the cheapest first, and then the levels below.
     * @type {(level: number, distance: number) => void} */
    function search(level, distance) {
      if (level < 0) {
        radius = distance;
        best.set(labels);
        return;
      }
      const k = order[level];
      const cost = costs[level];

      // This level's entry of Cᴴ(s − x) is pivot · s[k] + rest.
      const pivot = C[k].real[level];
      let restRe = -pivot * x.real[k];
      let restIm = -pivot * x.imag[k];
      for (let decided = level + 1; decided < K; decided++) {
        const i = order[decided];
        restRe += C[i].real[level] * offset.real[i] + C[i].imag[level] * offset.imag[i];
        restIm += C[i].real[level] * offset.imag[i] - C[i].imag[level] * offset.real[i];
      }
      for (let label = 0; label < size; label++) {
        const re = pivot * points[label].re + restRe;
        const im = pivot * points[label].im + restIm;
        cost[label] = distance + re * re + im * im + penalties[k][label];
      }

      while (stepsLeft > 0) {
        let cheapest = 0;
        for (let label = 1; label < size; label++) {
          if (cost[label] < cost[cheapest]) cheapest = label;
        }
        const extended = cost[cheapest];
        if (extended >= radius) return;
        cost[cheapest] = Infinity;
        labels[k] = cheapest;
        offset.real[k] = points[cheapest].re - x.real[k];
        offset.imag[k] = points[cheapest].im - x.imag[k];
        stepsLeft--;
        search(level - 1, extended);
      }
    }

    return (y, H, noiseVariance) => {
      correlate(y, H);
      const power = G.reduce((total, column, k) => total + column.real[k], 0) / K;
      const ridge = RIDGE * Math.min(noiseVariance, power);
      factor(ridge);
      clear(x);

      // Most blocks need only a rough guess. A search that runs long starts again, with a better one and more steps.
      for (let sweeps = FIRST_SWEEPS; ; sweeps *= 4) {
        for (let sweep = 0; sweep < sweeps; sweep++) improveGuess(ridge);
        penalise(ridge);
        radius = Infinity;
        stepsLeft = STEPS_A_SWEEP * sweeps;
        search(K - 1, 0);
        if (stepsLeft > 0) return best;
      }
    };
  }

  return { vector, square, clear, detector };
}
