// The curves' numbers so far, for the charts and as CSV.

/** @typedef {{snrDb: number} & ErrorCounts & Estimate} Rate */
/** @typedef {Contestant & {rates: Rate[], levels: Level[], paprBlocks: number}} Result */

/* exported explorerResults */
function explorerResults() {
  const { estimate, ccdf } = explorerStatistics();

  /** @type {(curve: Curve, bitsPerBlock: number) => Result} */
  function resultOf({ role, name, waveform, points, papr }, bitsPerBlock) {
    const begun = points.filter(({ counts }) => counts.blocks > 0);
    const rates = begun.map(({ snrDb, counts }) => ({ snrDb, ...counts, ...estimate(counts, bitsPerBlock) }));
    return { role, name, waveform, rates, levels: ccdf(papr.counts), paprBlocks: papr.counts.blocks };
  }

  /** @type {(header: string, rows: (string | number)[][]) => string} */
  function csv(header, rows) {
    const lines = rows.map((row) => row.map((cell) => (String(cell).includes(",") ? `"${cell}"` : cell)).join());
    return [header, ...lines, ""].join("\r\n");
  }

  /** The first eight columns of the book's ber.csv.
   * @type {(results: Result[]) => string} */
  const berCsv = (results) => csv(
    "waveform,snr_db,ber,ber_low,ber_high,blocks,bit_errors,block_errors",
    results.flatMap(({ name, rates }) => rates.map((rate) => (
      [name, rate.snrDb, rate.ber, rate.low, rate.high, rate.blocks, rate.bitErrors, rate.blockErrors]
    ))),
  );

  /** The columns of the book's ccdf.csv, and the counts behind them.
   * @type {(results: Result[]) => string} */
  const paprCsv = (results) => csv(
    "waveform,papr_db,ccdf,exceedances,blocks",
    results.flatMap(({ name, levels, paprBlocks }) => levels.map((level) => (
      [name, level.paprDb, level.ccdf, level.exceedances, paprBlocks]
    ))),
  );

  return { resultOf, berCsv, paprCsv };
}
