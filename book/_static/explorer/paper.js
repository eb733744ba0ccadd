// The paper's formulas for the explorer, as vocdm/paper.py has them.
//
// Each script of this folder defines one function, which returns what the script offers. So they may load in any
// order, and a worker can be given their text: a page that was opened from a folder may not give it files.

/** @typedef {{re: number, im: number}} Complex */
/** @typedef {Complex[][]} Matrix Its rows. */
/** @typedef {{row: number, column: number, re: number, im: number}[]} SparseMatrix Its entries that are not zero. */
/** @typedef {{l: number, q: number}} Path A delay and a Doppler shift. */
/** @typedef {{family: "VOCDM" | "OTFS" | "AFDM" | "rotated VOCDM", M: number, N: number}} Waveform */

/* exported explorerPaper */
function explorerPaper() {
  const { PI, cos, sin, sqrt } = Math;
  const ROTATION_RATE = 0.1; // radians a symbol, as in vocdm.Rotated

  /** @type {(length: number) => number[]} */
  const range = (length) => [...Array(length).keys()];
  /** @type {(value: number, modulus: number) => number} */
  const mod = (value, modulus) => ((value % modulus) + modulus) % modulus;
  /** @type {(values: number[]) => number} */
  const sum = (values) => values.reduce((total, value) => total + value, 0);

  /** @type {(angle: number, size?: number) => Complex} */
  const phasor = (angle, size = 1) => ({ re: size * cos(angle), im: size * sin(angle) });
  /** @type {(a: Complex, b: Complex) => Complex} */
  const times = (a, b) => ({ re: a.re * b.re - a.im * b.im, im: a.re * b.im + a.im * b.re });
  /** @type {(a: Complex) => number} */
  const energy = (a) => a.re ** 2 + a.im ** 2;

  /** Reorder neighbouring points so that the index of each is its Gray label.
   * @type {<T>(ordered: T[]) => T[]} */
  function gray(ordered) {
    const labels = ordered.map((_, position) => position ^ (position >> 1));
    return ordered.map((_, label) => ordered[labels.indexOf(label)]);
  }

  /** @type {(size: number) => Complex[]} */
  const pam = (size) => gray(range(size).map((position) => ({ re: size - 1 - 2 * position, im: 0 })));
  /** @type {(size: number) => Complex[]} */
  const psk = (size) => gray(range(size).map((position) => phasor((2 * PI * position) / size)));
  /** @type {(side: number) => Complex[]} */
  const qam = (side) => pam(side).flatMap((across) => pam(side).map((up) => ({ re: across.re, im: up.re })));

  /** @type {Record<string, Complex[]>} */
  const SHAPES = { bpsk: pam(2), qpsk: qam(2), "8psk": psk(8), "4pam": pam(4), "16qam": qam(4), "64qam": qam(8) };

  /** The points, with a mean energy of 1. The bits of a point are its index.
   * @type {(name: string) => Complex[]} */
  function constellation(name) {
    const points = SHAPES[name];
    const scale = sqrt(points.length / sum(points.map(energy)));
    return points.map(({ re, im }) => ({ re: scale * re, im: scale * im }));
  }

  /** The paper's a.
   * @type {(points: Complex[]) => number} */
  const peakEnergy = (points) => Math.max(...points.map(energy));

  /** @type {(points: Complex[]) => number} */
  const minimumDistance = (points) =>
    Math.min(...points.flatMap((a, index) => points.slice(0, index).map((b) => Math.hypot(a.re - b.re, a.im - b.im))));

  /** Equation (1): the unitary U that turns the symbols s into the samples U s. AFDM is tuned to the Doppler shift Q.
   * @type {(waveform: Waveform, Q: number) => Matrix} */
  function modulator({ family, M, N }, Q) {
    const K = M * N;

    /** T ⊗ I, for the N × N transform T with these phases.
     * @type {(phase: (m: number, n: number) => number) => Matrix} */
    const interleaved = (phase) => range(K).map((row) => range(K).map((column) => {
      const size = row % M === column % M ? 1 / sqrt(N) : 0;
      return phasor(phase(Math.floor(row / M), Math.floor(column / M)), size);
    }));

    /** Equation (2), conjugated and transposed.
     * @type {(m: number, n: number) => number} */
    const inverseFresnel = (m, n) => PI / 4 - (PI / N) * (n - m + (N % 2) / 2) ** 2;

    switch (family) {
      case "VOCDM":
        return interleaved(inverseFresnel);
      case "rotated VOCDM":
        return interleaved(inverseFresnel).map((row) => row.map((u, k) => times(u, phasor(ROTATION_RATE * k))));
      case "OTFS":
        return interleaved((m, n) => (2 * PI * m * n) / N);
      case "AFDM": { // M is 1, and the chirp rates are those of vocdm.AFDM.for_channel.
        const c1 = (2 * Q + 1) / (2 * K) + (K % 2) / 2;
        const c2 = 1 / (PI * K ** 2);
        return interleaved((m, n) => 2 * PI * (c1 * m ** 2 + (m * n) / K + c2 * n ** 2));
      }
    }
  }

  /** The name that the library gives it.
   * @type {(waveform: Waveform) => string} */
  function nameOf({ family, M, N }) {
    switch (family) {
      case "VOCDM":
        return N === 1 ? "SC" : M === 1 ? "OCDM" : `VOCDM(${M},${N})`;
      case "rotated VOCDM":
        return `rotated ${nameOf({ family: "VOCDM", M, N })}`;
      case "OTFS":
        return M === 1 ? "OFDM" : `OTFS(${M},${N})`;
      case "AFDM":
        return "AFDM";
    }
  }

  /** The path of each of the ρ = (L + 1)(2Q + 1) coefficients in h.
   * @type {(L: number, Q: number) => Path[]} */
  const paths = (L, Q) => range(2 * Q + 1).flatMap((shift) => range(L + 1).map((l) => ({ l, q: shift - Q })));

  /** Equations (5) and (6): Uᴴ D^q Π^l U, which is what one path adds to H_eff for each unit of its coefficient.
   * @type {(path: Path, U: Matrix) => Matrix} */
  function effectivePath({ l, q }, U) {
    const K = U.length;
    const delivered = range(K).map((k) => U[mod(k - l, K)].map((u) => times(u, phasor((2 * PI * q * k) / K))));
    return range(K).map((row) => range(K).map((column) => {
      const terms = range(K).map((k) => times({ re: U[k][row].re, im: -U[k][row].im }, delivered[k][column]));
      return { re: sum(terms.map((term) => term.re)), im: sum(terms.map((term) => term.im)) };
    }));
  }

  /** @type {(matrix: Matrix) => SparseMatrix} */
  function sparse(matrix) {
    const entries = matrix.flatMap((values, row) => values.map(({ re, im }, column) => ({ row, column, re, im })));
    return entries.filter((entry) => energy(entry) > 1e-20);
  }

  /** Equation (8): the set O of the cyclic diagonals of H_eff that carry a path, each with the paths on it.
   * @type {(L: number, Q: number, M: number, N: number) => {offset: number, paths: Path[]}[]} */
  function occupiedDiagonals(L, Q, M, N) {
    const K = M * N;
    const diagonals = range(K).map((offset) => ({
      offset,
      paths: paths(L, Q).filter(({ l, q }) => mod(l + q * M, K) === offset),
    }));
    return diagonals.filter((diagonal) => diagonal.paths.length > 0);
  }

  /** Equation (18): the highest power of any sample of VOCDM, over all data.
   *
   * The outermost points are the corners of a regular polygon. In any direction, each of a sample's N terms has one
   * best corner. The choice changes only at N directions, so trying one beside each of them finds the farthest sum.
   * @type {(N: number, points: Complex[]) => number} */
  function overallPapr(N, points) {
    const a = peakEnergy(points);
    const sector = (2 * PI) / points.filter((point) => energy(point) > a - 1e-9).length;
    const angles = range(N).map((n) => (PI / N) * (n + (N % 2) / 2) ** 2);
    const powers = angles.map((angle) => {
      const direction = angle + sector / 2 + 1e-7;
      const best = angles.map((other) => other + sector * Math.round((direction - other) / sector));
      return sum(best.map(cos)) ** 2 + sum(best.map(sin)) ** 2;
    });
    return (a * Math.max(...powers)) / N;
  }

  return {
    range,
    sum,
    constellation,
    peakEnergy,
    minimumDistance,
    modulator,
    nameOf,
    paths,
    effectivePath,
    sparse,
    occupiedDiagonals,
    overallPapr,
  };
}
