// All that the page shows goes in as text, never as markup.

/** @param {string} id @returns {HTMLElement} */
export const byId = (id) => document.getElementById(id);

/** @param {string} tag @param {string} className @param {...(Node|string)} content @returns {HTMLElement} */
export function element(tag, className, ...content) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...content);
  return made;
}

/** Leaves alone what has not changed, so that a refresh takes away no selection.
 * @param {string} id @param {(Node|string)[]} content @returns {void} */
export function show(id, content) {
  const target = byId(id);
  const wanted = element('div', '', ...content).childNodes;
  [...wanted].forEach((node, index) => {
    const shown = target.childNodes[index];
    if (!shown) target.append(node);
    else if (!shown.isEqualNode(node)) shown.replaceWith(node);
  });
  while (target.childNodes.length > content.length) target.lastChild.remove();
}

/** @param {number} fraction @returns {string} */
export const percent = (fraction) => `${(100 * fraction).toFixed(3)}%`;
