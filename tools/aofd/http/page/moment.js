// Choosing a moment, and the commands that go back to it.

import { byId, element, fieldById, percent, show } from './elements.js';
import { durationText, parseTime, timeText } from './format.js';
import { generationText, holds, inAnyStore, placeOf, spanOf } from './timeline.js';

/** @typedef {import('./page.js').Archiving} Archiving */
/** @typedef {import('./timeline.js').Range} Range */
/** @typedef {{holder: ?import('./page.js').Holder, advice: string}} Way */

/** @param {Range[]} ranges @param {number} second @returns {string} */
function nearestText(ranges, second) {
  const before = ranges.map((range) => range.to).filter((end) => end < second);
  const after = ranges.map((range) => range.from).filter((start) => start > second);
  const nearest = [...(before.length ? [Math.max(...before)] : []), ...(after.length ? [Math.min(...after)] : [])];
  return nearest.length ? ` The nearest that can: ${nearest.map(timeText).join(' and ')}.` : '';
}

/** @param {Archiving} status @param {number} second @returns {Way} */
function wayTo(status, second) {
  const { restorable: stored, damaged } = inAnyStore(status);
  const isDamaged = holds([...status.archiving.damaged, ...damaged], second);
  const isArchived = holds(status.archiving.restorable, second);
  const usesStore = holds(stored, second) && !isArchived;
  if (!isArchived && !usesStore) {
    const cause = isDamaged ? ' The last drill found damage in it.' : '';
    return { holder: null, advice: `That second cannot be restored.${cause}${nearestText([...status.archiving.restorable, ...stored], second)}` };
  }
  const advice = [
    `${durationText(status.now - second)} ago; ${new Date(second * 1000).toLocaleString()} by your clock.`,
    usesStore ? 'The command reads the store.' : generationText(status, second),
    isDamaged && usesStore ? 'The last drill found damage in that generation of the archive.' : '',
    'Put a new folder in place of DEST.',
  ];
  return { holder: (usesStore && status.stores?.find((store) => holds(store.restorable, second))) || status.archiving, advice: advice.join(' ') };
}

/** By the ids of their elements. @param {import('./page.js').Holder} holder @param {number} second @returns {Record<string, string>} */
const commandsFor = (holder, second) => ({
  'command': `${holder.restore_command} ${timeText(second)}`,
  'get-command': `aofctl get ${holder.source_words} KEY --to ${timeText(second)}`,
  'diff-command': `aofctl diff ${holder.source_words} --from ${timeText(second)}`,
  'revert-command': `aofctl revert ${holder.source_words} --since ${timeText(second + 1)} --until END --into URL`,
});

/** @param {HTMLInputElement} field @param {string} text @returns {void} */
function showInField(field, text) {
  const { selectionStart, selectionEnd } = field;
  if (field.value === text) return;
  field.value = text;
  if (document.activeElement === field) field.setSelectionRange(selectionStart, selectionEnd);
}

/** The slider, the field and the commands, which all show one second. */
export class MomentChooser {
  /** @type {?Archiving} */ #status = null;
  /** @type {?number} Nothing follows the newest. */ #chosen = null;
  #isMistyped = false;

  constructor() {
    byId('slider').addEventListener('input', () => this.#choose(Number(fieldById('slider').value)));
    byId('kept').addEventListener('click', ({ target }) => {
      if (target instanceof HTMLElement && target.dataset.time) this.#choose(Number(target.dataset.time));
    });
    byId('newest').addEventListener('click', () => this.#choose(null));
    byId('copy').addEventListener('click', () => this.#copy('command'));
    for (const verb of ['get', 'diff', 'revert']) byId(`copy-${verb}`).addEventListener('click', () => this.#copy(`${verb}-command`));
    byId('moment').addEventListener('input', () => {
      const second = parseTime(fieldById('moment').value, Math.floor(this.#status?.now ?? 0));
      this.#choose(second, second === null);
    });
  }

  /** @param {Archiving} status @returns {void} */
  follow(status) {
    this.#status = status;
    const kept = new Map([status.archiving, ...(status.stores ?? [])].flatMap((holder) => holder.kept.map(({ time, tiers }) => [time, tiers])));
    byId('kept').hidden = kept.size === 0;
    show('kept', [...kept].sort(([a], [b]) => b - a).map(([time, tiers]) => {
      const button = element('button', '', `${timeText(time)} (${tiers.join(', ')})`);
      button.dataset.time = String(time);
      return button;
    }));
    this.#show();
  }

  /** @param {?number} second @param {boolean} isMistyped @returns {void} */
  #choose(second, isMistyped = false) {
    this.#chosen = second;
    this.#isMistyped = isMistyped;
    show('copied', []);
    this.#show();
  }

  /** @param {Archiving} status @returns {number} */
  #secondIn(status) {
    return this.#chosen ?? status.archiving.restorable.at(-1)?.to ?? inAnyStore(status).restorable.at(-1)?.to ?? spanOf(status).to;
  }

  /** @returns {void} */
  #show() {
    if (!this.#status) return;
    const span = spanOf(this.#status);
    const second = this.#secondIn(this.#status);
    Object.assign(byId('slider'), { min: span.from, max: span.to, value: second });
    byId('slider').setAttribute('aria-valuetext', timeText(second));
    byId('needle').style.left = percent(placeOf(second, span));
    const isTyped = this.#isMistyped || (this.#chosen !== null && document.activeElement === byId('moment'));
    if (!isTyped) showInField(fieldById('moment'), timeText(second));
    byId('moment').setAttribute('aria-invalid', String(this.#isMistyped));

    const way = this.#isMistyped ? { holder: null, advice: `Write the time like 14:00 or ${timeText(span.to)}.` } : wayTo(this.#status, second);
    byId('command-row').hidden = byId('other-commands').hidden = way.holder === null;
    byId('advice').className = way.holder === null ? 'bad' : '';
    for (const [id, command] of Object.entries(commandsFor(way.holder ?? this.#status.archiving, second))) show(id, [way.holder ? command : '']);
    show('advice', [way.advice]);
  }

  /** @param {string} id @returns {Promise<void>} */
  async #copy(id) {
    // What was copied stays on the page.
    if (this.#status) this.#choose(this.#secondIn(this.#status));
    getSelection()?.selectAllChildren(byId(id));
    // Only a page from localhost or over TLS has the clipboard.
    const written = navigator.clipboard?.writeText(byId(id).textContent).then(() => true, () => false);
    const isCopied = (await written) || document.execCommand('copy');
    show('copied', [isCopied ? 'Copied.' : 'The command is selected; copy it with Ctrl+C.']);
  }
}
