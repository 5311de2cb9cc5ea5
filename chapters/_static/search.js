// Better ranks and excerpts for Sphinx's search, whose script only the search page loads.
if (typeof Search !== "undefined") {
  const stems = text => splitQuery(text.toLowerCase())
    .filter(word => !stopwords.includes(word)).map(word => new Stemmer().stemWord(word));
  const wanted = stems(new URLSearchParams(location.search).get("q") ?? "");

  // Sphinx ranks a page as high for one word in any heading as for all words in its title.
  Scorer.score = ([, title, anchor, description, score]) => {
    if (anchor.startsWith("#key-")) return score < 100 ? 1 : score;  // 100 is the whole name
    const own = stems(title.replace(/<[^>]*>/g, ""));
    return !description && !anchor && wanted.every(stem => own.includes(stem)) ? score + 10 : score;
  };

  const parse = html => new DOMParser().parseFromString(html, "text/html");

  // This page typesets nothing. Most of TeX's symbols have an HTML entity of the same name.
  const withoutTeX = formula => {
    const entities = formula.slice(2, -2).replace(/\\mathbf /g, "")
      .replace(/\\hat ?(\\\w+|\w)/g, "$1\u0302").replace(/\\bar ?(\\\w+|\w)/g, "$1\u0304")
      .replace(/\\([A-Za-z]+)/g, "&$1;");
    const text = parse(entities).body.textContent;
    return /[\\{;]/.test(text) ? "…" : text;
  };

  // The passage with most of the words, from what a reader sees with all folds shut.
  Search.makeSearchSummary = (html, _, anchor) => {
    const article = parse(html).querySelector("article.bd-article");
    article.querySelectorAll("details, script, style, div.math, .headerlink")
      .forEach(part => part.remove());
    article.querySelectorAll("span.math").forEach(part => {
      part.textContent = withoutTeX(part.textContent);
    });
    const scope = (anchor && article.querySelector(anchor)) || article;
    const passages = scope.matches("tr") ? [scope]
      : [...scope.querySelectorAll("p:not(tr p), tr"), ...scope.querySelectorAll("pre, h1, h2, h3")];
    const found = text => wanted.filter(stem => stems(text).includes(stem));
    const [text = "", hits] = passages.map(part => part.textContent.replace(/\s+/g, " ").trim())
      .map(text => [text, found(text).length]).sort((a, b) => b[1] - a[1])[0] ?? [];

    const words = text.split(" ");
    const start = Math.max(words.findIndex(word => found(word).length) - 15, 0);
    const summary = document.createElement("p");
    summary.className = hits || anchor ? "context" : "context unseen";
    summary.textContent = (start ? "… " : "") + words.slice(start, start + 40).join(" ")
      + (start + 40 < words.length ? " …" : "");
    return summary;
  };
}
