// The paper's two experiments, one random block at a time.

/** @typedef {{waveform: Waveform, L: number, Q: number, symbols: string}} Link */
/** @typedef {{blocks: number, blockErrors: number, bitErrors: number, squaredErrors: number}} ErrorCounts */
/** @typedef {{blocks: number, peaks: Map<number, number>}} PeakCounts Blocks by PAPR, in 0.01 dB and rounded up. */

/* exported explorerTrials */
function explorerTrials() {
  const { constellation, modulator, paths, effectivePath, sparse } = explorerPaper();
  const { vector, square, clear, detector } = explorerDetector();

  /** Draw independent circular Gaussian numbers, by the polar method.
   * @type {(numbers: Vector, variance: number) => void} */
  function drawGaussian(numbers, variance) {
    for (let k = 0; k < numbers.real.length; ) {
      const re = 2 * Math.random() - 1;
      const im = 2 * Math.random() - 1;
      const power = re * re + im * im;
      if (power === 0 || power >= 1) continue;
      const scale = Math.sqrt((-variance * Math.log(power)) / power);
      numbers.real[k] = scale * re;
      numbers.imag[k] = scale * im;
      k++;
    }
  }

  /** Count the bits in which two blocks of labels differ.
   * @type {(sent: Uint8Array, detected: Uint8Array) => number} */
  function bitErrors(sent, detected) {
    let count = 0;
    for (let k = 0; k < sent.length; k++) {
      for (let wrong = sent[k] ^ detected[k]; wrong > 0; wrong >>= 1) count += wrong & 1;
    }
    return count;
  }

  /** Fig. 1: random blocks, each through a new channel of unit power. The SNR is 1/σ².
   * @param {Link} link */
  function errorTrials({ waveform, L, Q, symbols }) {
    const points = constellation(symbols);
    const U = modulator(waveform, Q);
    const K = U.length;
    const terms = paths(L, Q).map((path) => sparse(effectivePath(path, U)));
    const rho = terms.length;
    const detect = detector(K, points);

    const sent = new Uint8Array(K);
    const h = vector(rho);
    const H = square(K); // by columns
    const y = vector(K);

    /** Equations (6) and (7): y = H_eff s + noise. Demodulation is unitary, so the noise stays white.
     * @param {number} noiseVariance */
    function send(noiseVariance) {
      for (let k = 0; k < K; k++) sent[k] = Math.floor(Math.random() * points.length);
      drawGaussian(h, 1 / rho);
      drawGaussian(y, noiseVariance);
      H.forEach(clear);
      for (let path = 0; path < rho; path++) {
        for (const { row, column, re, im } of terms[path]) {
          const gainRe = h.real[path] * re - h.imag[path] * im;
          const gainIm = h.real[path] * im + h.imag[path] * re;
          const s = points[sent[column]];
          H[column].real[row] += gainRe;
          H[column].imag[row] += gainIm;
          y.real[row] += gainRe * s.re - gainIm * s.im;
          y.imag[row] += gainRe * s.im + gainIm * s.re;
        }
      }
    }

    /** @type {(snrDb: number, isDone: (blocks: number) => boolean) => ErrorCounts} */
    function count(snrDb, isDone) {
      const noiseVariance = 10 ** (-snrDb / 10);
      const counts = { blocks: 0, blockErrors: 0, bitErrors: 0, squaredErrors: 0 };
      do {
        send(noiseVariance);
        const errors = bitErrors(sent, detect(y, H, noiseVariance));
        counts.blocks += 1;
        counts.blockErrors += errors > 0 ? 1 : 0;
        counts.bitErrors += errors;
        counts.squaredErrors += errors ** 2;
      } while (!isDone(counts.blocks));
      return counts;
    }

    return { count, latest: { sent, h, H, y } };
  }

  /** Fig. 2: the highest power among the samples U s of random blocks. Their expected power is 1.
   * @type {(link: Link, isDone: (blocks: number) => boolean) => PeakCounts} */
  function countPeaks({ waveform, Q, symbols }, isDone) {
    const points = constellation(symbols);
    const K = waveform.M * waveform.N;
    const U = sparse(modulator(waveform, Q));
    const sent = new Uint8Array(K);
    const u = vector(K);
    const counts = { blocks: 0, peaks: new Map() };
    do {
      for (let k = 0; k < K; k++) sent[k] = Math.floor(Math.random() * points.length);
      clear(u);
      for (const { row, column, re, im } of U) {
        const s = points[sent[column]];
        u.real[row] += re * s.re - im * s.im;
        u.imag[row] += re * s.im + im * s.re;
      }
      let peak = 0;
      for (let k = 0; k < K; k++) peak = Math.max(peak, u.real[k] ** 2 + u.imag[k] ** 2);

      const level = Math.ceil(1000 * Math.log10(peak) - 1e-9); // Rounding must not lift a peak above its own level.
      counts.peaks.set(level, (counts.peaks.get(level) ?? 0) + 1);
      counts.blocks += 1;
    } while (!isDone(counts.blocks));
    return counts;
  }

  return { errorTrials, countPeaks };
}
