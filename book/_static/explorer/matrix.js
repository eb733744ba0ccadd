// Draws the effective channel and its key.

/** @typedef {{offset: number, paths: Path[]}} Diagonal */

/* exported explorerMatrix */
function explorerMatrix() {
  const { range } = explorerPaper();

  // The colours of the system model's figure. Their lightness rises steadily, so their order survives in greyscale.
  const VIRIDIS = [[55, 90, 140], [36, 134, 142], [44, 177, 126], [134, 213, 73], [253, 231, 37]];

  /** A path's colour follows its place in h, and a collision is black.
   * @type {(diagonal: Diagonal, settings: Settings) => string} */
  function colourOf({ paths }, { L, Q }) {
    if (paths.length > 1) return "#000";
    const [{ l, q }] = paths;
    const rho = (L + 1) * (2 * Q + 1);
    const place = (4 * ((q + Q) * (L + 1) + l)) / Math.max(rho - 1, 1);
    const step = Math.min(Math.floor(place), 3);
    const mixed = VIRIDIS[step].map((value, i) => Math.round(value + (place - step) * (VIRIDIS[step + 1][i] - value)));
    return `rgb(${mixed})`;
  }

  /** @type {(canvas: HTMLCanvasElement, diagonals: Diagonal[], settings: Settings) => void} */
  function drawMatrix(canvas, diagonals, settings) {
    const { K } = settings;
    const cell = canvas.width / K;
    const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
    pen.clearRect(0, 0, canvas.width, canvas.height);
    pen.font = `${cell}px sans-serif`;
    pen.textAlign = "center";
    pen.textBaseline = "middle";
    for (const diagonal of diagonals) {
      const colour = colourOf(diagonal, settings);
      for (const column of range(K)) {
        const x = column * cell;
        const y = ((column + diagonal.offset) % K) * cell;
        pen.fillStyle = colour;
        pen.fillRect(x, y, cell, cell);
        pen.fillStyle = "#fff";
        if (diagonal.paths.length > 1) pen.fillText("×", x + cell / 2, y + cell / 2);
      }
    }
    canvas.setAttribute("aria-label", `A ${K} by ${K} matrix with ${diagonals.length} occupied diagonals.`);
  }

  /** @type {(list: Element, diagonals: Diagonal[], settings: Settings) => void} */
  function drawKey(list, diagonals, settings) {
    list.innerHTML = diagonals.map((diagonal) => {
      const cross = diagonal.paths.length > 1 ? "×" : "";
      const swatch = `<span style="background: ${colourOf(diagonal, settings)}">${cross}</span>`;
      const paths = diagonal.paths.map(({ l, q }) => `(${l}, ${q})`).join(" ").replaceAll("-", "−");
      return `<li>${swatch}${diagonal.offset}: ${paths}</li>`;
    }).join("");
  }

  return { drawMatrix, drawKey };
}
