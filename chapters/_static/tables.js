// On a phone, a table of text that is wider than the column becomes a list of cards.
(() => {
  const fit = () => {
    for (const table of document.querySelectorAll(".bd-article table.table:has(thead)")) {
      table.classList.remove("stacked");
      const room = table.parentElement;
      if (innerWidth > 600 || room.scrollWidth <= room.clientWidth + 1) continue;
      const heads = [...table.tHead.rows[0].cells].map(cell => cell.textContent.trim());
      for (const cell of table.querySelectorAll("td")) cell.dataset.head = heads[cell.cellIndex];
      table.classList.add("stacked");
    }
  };
  addEventListener("load", async () => {
    await window.MathJax?.startup?.promise;  // a formula is narrower than its TeX
    await document.fonts.ready;
    fit();
    let width = innerWidth;  // a phone's height changes as it scrolls
    addEventListener("resize", () => {
      if (width != innerWidth) fit();
      width = innerWidth;
    });
  });
})();
