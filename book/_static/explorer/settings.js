// The explorer's settings: in the address, as a list of waveforms, and as a command.

/** @typedef {{K: number, M: number, L: number, Q: number, symbols: string, add: string[]}} Settings */
/** @typedef {{role: string, name: string, waveform: Waveform}} Contestant Its role decides how it is drawn. */

/* exported explorerSettings */
function explorerSettings() {
  const { range, constellation, minimumDistance, nameOf } = explorerPaper();

  /** @type {Settings} */
  const DEFAULTS = { K: 12, M: 2, L: 1, Q: 1, symbols: "qpsk", add: [] };
  const SYMBOLS = ["bpsk", "qpsk", "8psk", "4pam", "16qam", "64qam"];
  const RIVALS = ["otfs", "ofdm", "afdm", "rotated"];

  // The largest blocks for exact ML: here, and where the notebooks choose it themselves.
  const PAGE_LIMIT = { K: 32, bits: 48 };
  const LIBRARY_LIMIT = { K: 32, bits: 72 };

  /** @type {(K: number) => number[]} */
  const divisors = (K) => range(K + 1).filter((M) => K % M === 0);
  /** @type {(K: number, wanted: number) => number} */
  const nearestDivisor = (K, wanted) => divisors(K).sort((a, b) => Math.abs(a - wanted) - Math.abs(b - wanted))[0];
  /** @type {(K: number) => number} */
  const longestDelay = (K) => Math.min(7, K - 1);
  /** @type {(settings: Settings) => number} */
  const bitsPerBlock = ({ K, symbols }) => K * Math.log2(constellation(symbols).length);
  /** @type {(settings: Settings, limit: {K: number, bits: number}) => boolean} */
  const isWithin = (settings, limit) => settings.K <= limit.K && bitsPerBlock(settings) <= limit.bits;

  /** Read a query such as ?K=12&M=4. A bad value gives way to the default, with a complaint.
   * @type {(query: string) => {settings: Settings, complaints: string[]}} */
  function fromQuery(query) {
    const given = new URLSearchParams(query);
    /** @type {string[]} */
    const complaints = [];
    /** @type {(text: string) => string} */
    const quoted = (text) => `“${text.length > 20 ? `${text.slice(0, 20)}…` : text}”`;

    /** @type {<T>(name: string, allowed: T[], inWords: string, fallback: T) => T} */
    function read(name, allowed, inWords, fallback) {
      const text = given.get(name);
      if (text === null) return fallback;
      const spelt = text.trim().toLowerCase().replace(/-(?=[a-z])/, ""); // 16-QAM will do.
      const found = allowed.find((value) => String(value) === spelt);
      if (found !== undefined) return found;
      complaints.push(`${name} must be ${inWords}, not ${quoted(text)}, so it is ${fallback}.`);
      return fallback;
    }

    /** @type {(name: string, least: number, most: number, fallback: number) => number} */
    const readCount = (name, least, most, fallback) =>
      read(name, range(most + 1).slice(least), `a whole number from ${least} to ${most}`, fallback);

    const K = readCount("K", 2, 64, DEFAULTS.K);
    const M = read("M", divisors(K), `a divisor of K = ${K}`, nearestDivisor(K, DEFAULTS.M));
    const L = readCount("L", 0, longestDelay(K), DEFAULTS.L);
    const Q = readCount("Q", 0, 4, DEFAULTS.Q);
    const symbols = read("symbols", SYMBOLS, `one of ${SYMBOLS.join(", ")}`, DEFAULTS.symbols);

    const wanted = given.getAll("add").join().toLowerCase().split(/[\s,]+/).filter(Boolean);
    const add = RIVALS.filter((rival) => wanted.includes(rival));
    const stranger = wanted.find((rival) => !RIVALS.includes(rival));
    if (stranger) complaints.push(`add may list ${RIVALS.join(", ")}, so ${quoted(stranger)} is left out.`);

    const names = Object.keys(DEFAULTS);
    const unknown = [...given.keys()].find((name) => !names.includes(name));
    if (unknown) complaints.push(`The settings are ${names.join(", ")}, so ${quoted(unknown)} is ignored.`);
    return { settings: { K, M, L, Q, symbols, add }, complaints };
  }

  /** @type {(settings: Settings) => string} */
  const toQuery = ({ K, M, L, Q, symbols, add }) =>
    `?K=${K}&M=${M}&L=${L}&Q=${Q}&symbols=${symbols}${add.length > 0 ? `&add=${add.join()}` : ""}`;

  /** The chosen shape, single carrier, OCDM and the added rivals, each once.
   * @type {(settings: Settings) => Contestant[]} */
  function contestants({ K, M, add }) {
    const N = K / M;
    /** @type {Record<string, Waveform>} */
    const waveforms = {
      chosen: { family: "VOCDM", M, N },
      sc: { family: "VOCDM", M: K, N: 1 },
      ocdm: { family: "VOCDM", M: 1, N: K },
      otfs: { family: "OTFS", M, N },
      ofdm: { family: "OTFS", M: 1, N: K },
      afdm: { family: "AFDM", M: 1, N: K },
      rotated: { family: "rotated VOCDM", M, N },
    };
    const roles = ["chosen", "sc", "ocdm", ...add];
    const all = roles.map((role) => ({ role, name: nameOf(waveforms[role]), waveform: waveforms[role] }));
    return all.filter((one) => one === all.find((other) => other.name === one.name));
  }

  /** Steps of 2 dB. They start higher for a denser constellation.
   * @type {(settings: Settings) => number[]} */
  function snrsDb({ symbols }) {
    const lossDb = 10 * Math.log10(2 / minimumDistance(constellation(symbols)) ** 2); // against QPSK
    const first = 2 * Math.max(Math.floor(lossDb / 2 + 1e-9), 0);
    return range(11).map((step) => first + 2 * step);
  }

  /** The commands that run the two chapters at these settings.
   * @type {(settings: Settings) => {ber: string, papr: string}} */
  function commands(settings) {
    const { K, L, Q, symbols } = settings;
    const names = contestants(settings).map(({ name }) => name.toLowerCase().replace(/rotated (.*)/, "rotated($1)"));
    const shared = `-p constellation ${symbols} -p waveforms "${names.join()}"`;
    const detector = isWithin(settings, LIBRARY_LIMIT) ? "ml" : "ep";

    // Past the page's limit the chapter chooses its own SNRs, which leave out the slowest.
    const snrs = snrsDb(settings);
    const sweep = isWithin(settings, PAGE_LIMIT) ? ` -p snr_db ${snrs[0]}:2:${snrs.at(-1)}` : "";
    return {
      ber: `vocdm run diversity -p K ${K} -p L ${L} -p Q ${Q} ${shared} -p detector ${detector}${sweep}`,
      papr: `vocdm run papr -p K ${K} -p Q ${Q} ${shared}`,
    };
  }

  return {
    RIVALS,
    PAGE_LIMIT,
    LIBRARY_LIMIT,
    divisors,
    nearestDivisor,
    longestDelay,
    bitsPerBlock,
    isWithin,
    fromQuery,
    toQuery,
    contestants,
    snrsDb,
    commands,
  };
}
