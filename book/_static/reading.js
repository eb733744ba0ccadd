// Mends what the theme and MathJax get wrong on a phone, or when the book is opened from a folder.
{
  const speechRules = new URL("mathjax/sre/mathmaps/", /** @type {HTMLScriptElement} */ (document.currentScript).src);

  /**
   * A page in a folder may not fetch a file, but it may run a script. So the build wraps each set of rules in one.
   * @param {string} locale
   * @returns {Promise<string | undefined>} The rules by which MathJax speaks a formula, as JSON.
   */
  const loadSpeechRules = (locale) =>
    new Promise((resolve, reject) => {
      const script = document.createElement("script");
      script.src = new URL(`${locale}.js`, speechRules).href;
      script.onload = () => resolve(script.dataset.rules);
      script.onerror = reject;
      document.head.append(script);
    });

  // MathJax assigns its own settings to this name, and they must not replace ours.
  Object.defineProperty(window, "SREfeature", { get: () => ({ custom: loadSpeechRules }), set: () => {} });

  addEventListener("click", ({ target }) => {
    const link = target instanceof Element ? target.closest("a") : null;
    // The theme leaves its drawer of contents open over the section that was chosen in it.
    link?.closest("dialog")?.close();
    // From a folder, a browser would show the notebook as text. The link holds a copy that it will save.
    if (link?.dataset.notebook && location.protocol === "file:") {
      link.href = `data:application/x-ipynb+json;base64,${link.dataset.notebook}`;
    }
  });
}
