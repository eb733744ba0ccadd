// From counts to rates and intervals, as the library's curves have them.

/** @typedef {{ber: number, low: number, high: number}} Estimate A bit error rate and its 95 % interval. */
/** @typedef {{paprDb: number, exceedances: number, ccdf: number}} Level How many blocks have a higher PAPR. */

/* exported explorerStatistics */
function explorerStatistics() {
  const { exp, log, max, min, sqrt, PI } = Math;

  /** Stirling's series, good to nine digits.
   * @type {(a: number) => number} */
  function logGamma(a) {
    if (a < 20) return logGamma(a + 1) - log(a);
    return (a - 0.5) * log(a) - a + log(2 * PI) / 2 + 1 / (12 * a) - 1 / (360 * a ** 3);
  }

  /** The distribution function of the gamma law of unit scale.
   * @type {(shape: number, x: number) => number} */
  function gammaCdf(shape, x) {
    let term = exp(shape * log(x) - x - logGamma(shape + 1));
    let total = term;
    for (let n = 1; term > 1e-14 * total; n++) {
      term *= x / (shape + n);
      total += term;
    }
    return total;
  }

  /** A quantile of the gamma law with these moments, by bisection.
   * @type {(mean: number, variance: number, probability: number) => number} */
  function gammaQuantile(mean, variance, probability) {
    if (mean === 0) return 0;
    const shape = mean ** 2 / variance;
    let low = max(shape - 4 * sqrt(shape), 0);
    let high = shape + 4 * sqrt(shape);
    for (let step = 0; step < 40; step++) {
      const middle = (low + high) / 2;
      if (gammaCdf(shape, middle) < probability) low = middle;
      else high = middle;
    }
    return (low * variance) / mean;
  }

  /** Errors come in bursts, so the block is the independent trial. The upper limit allows for one burst more.
   * @type {(counts: ErrorCounts, bitsPerBlock: number) => Estimate} */
  function estimate({ blocks, blockErrors, bitErrors, squaredErrors }, bitsPerBlock) {
    const bits = blocks * bitsPerBlock;
    const binomial = bitErrors * (1 - bitErrors / (bits + 1));
    const variance = max(squaredErrors - bitErrors ** 2 / blocks, binomial);
    const burst = max(variance / max(bitErrors, 1), bitsPerBlock / (1 + blockErrors));
    return {
      ber: bitErrors / bits,
      low: gammaQuantile(bitErrors, variance, 0.025) / bits,
      high: min(gammaQuantile(bitErrors + burst, variance + burst ** 2, 0.975) / bits, 1),
    };
  }

  /** Every 0.01 dB, from a level that all blocks exceed to one that none does.
   * @type {(counts: PeakCounts) => Level[]} */
  function ccdf({ blocks, peaks }) {
    const levels = [];
    let exceedances = blocks;
    for (let level = min(...peaks.keys()) - 1; exceedances > 0; level++) {
      exceedances -= peaks.get(level) ?? 0;
      levels.push({ paprDb: level / 100, exceedances, ccdf: exceedances / blocks });
    }
    return levels;
  }

  /** The lowest level that at most this share of the blocks exceed.
   * @type {(levels: Level[], share: number) => number} */
  const levelDb = (levels, share) => levels[levels.findIndex((level) => level.ccdf <= share)].paprDb;

  return { estimate, ccdf, levelDb };
}
