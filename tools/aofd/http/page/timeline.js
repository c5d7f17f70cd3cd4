// The seconds that can be restored, drawn as lanes.

import { byId, element, folded, percent, show } from './elements.js';
import { durationText, printable, sizeText, timeText } from './format.js';

/** @typedef {{from: number, to: number}} Range  Unix seconds, both ends included. */
/** @typedef {{restorable: Range[], damaged: Range[]}} Holdings */
/** @typedef {import('./page.js').Status} Status */
/** @typedef {import('./page.js').Archiving} Archiving */

const MOST_GAPS_LISTED = 3;
// A window that is going on ends no further back than this. An idle store is told the time once a minute.
export const ARCHIVE_DELAY = 5;
const STORE_DELAY = 120;

/** From the oldest second that is kept anywhere until now. @param {Status} status @returns {Range} */
export function spanOf(status) {
  const now = Math.floor(status.now);
  const all = [status.archiving, ...(status.stores ?? [])].flatMap((holder) => (holder ? [...holder.restorable, ...holder.damaged] : []));
  return all.reduce((span, range) => ({ from: Math.min(span.from, range.from), to: Math.max(span.to, range.to) }),
                    { from: now - 1, to: now });
}

/** The last is still open, if nothing has been restorable for longer than `delay`.
 * @param {Holdings} holder @param {Range} span @param {number} delay @returns {Range[]} */
function gapsIn(holder, span, delay) {
  const ranges = [...holder.restorable, ...holder.damaged].sort((a, b) => a.from - b.from);
  const last = ranges.at(-1);
  const gaps = ranges.slice(1).map((range, index) => ({ from: ranges[index].to + 1, to: range.from - 1 }));
  return [...gaps.filter((gap) => gap.from <= gap.to), ...(last && last.to + delay < span.to ? [{ from: last.to + 1, to: span.to }] : [])];
}

/** @param {Range[]} ranges @returns {Range[]} */
function joined(ranges) {
  /** @type {Range[]} */
  const all = [];
  for (const range of [...ranges].sort((a, b) => a.from - b.from)) {
    const last = all.at(-1);
    if (last && range.from <= last.to) last.to = Math.max(last.to, range.to);
    else all.push({ ...range });
  }
  return all;
}

/** @param {Status} status @returns {Holdings} */
export const inAnyStore = ({ stores = [] }) =>
  ({ restorable: joined(stores.flatMap((store) => store.restorable)), damaged: joined(stores.flatMap((store) => store.damaged)) });

/** @param {Range[]} ranges @param {number} second @returns {boolean} */
export const holds = (ranges, second) => ranges.some((range) => range.from <= second && second <= range.to);

/** @param {number} second @param {Range} span @returns {number} */
export const placeOf = (second, span) => Math.min(Math.max((second - span.from) / (span.to - span.from), 0), 1);

/** @param {Range} range @param {Range} span @param {string} kind @returns {HTMLElement} */
export function block(range, span, kind) {
  const made = element('i', kind);
  const left = placeOf(range.from - 0.5, span);
  made.style.left = percent(left);
  made.style.width = percent(placeOf(range.to + 0.5, span) - left);
  return made;
}

/** @param {Holdings} holder @param {Range} span @param {string} kind @param {number} delay @returns {HTMLElement[]} */
export const laneBlocks = (holder, span, kind, delay) => [
  ...holder.restorable.map((range) => block(range, span, kind)),
  ...holder.damaged.map((range) => block(range, span, 'damaged')),
  ...gapsIn(holder, span, delay).map((gap) => block(gap, span, 'gap'))];

/** @param {Archiving} status @param {Range} span @returns {HTMLElement[]} */
function archiveBlocks(status, span) {
  const { restorable, timeline } = status.archiving;
  const all = laneBlocks(status.archiving, span, 'even', ARCHIVE_DELAY);
  const everyOther = timeline.filter((_, index) => (timeline.length - index) % 2 === 0);
  all.splice(restorable.length, 0, ...everyOther.flatMap((generation) => generation.restorable.map((range) => block(range, span, 'odd'))));
  return all;
}

/** @param {Range} span @returns {HTMLElement[]} */
function axisLabels(span) {
  const isShort = span.to - span.from < 86400;
  return [0, 1, 2, 3, 4].map((quarter) => {
    const text = timeText(Math.round(span.from + ((span.to - span.from) * quarter) / 4));
    return element('span', '', (isShort ? text.slice(11, 19) : text.slice(5, 16).replace('T', ' ')) + (quarter === 4 ? ' UTC' : ''));
  });
}

/** The newest first. @param {Archiving} status @param {Range} span @returns {HTMLElement[]} */
function gapLines(status, span) {
  const lines = gapsIn(status.archiving, span, ARCHIVE_DELAY).reverse().map((gap) => {
    const cause = gap.to === span.to ? 'still open' : status.archiving.timeline.find((generation) => generation.restorable[0]?.from === gap.to + 1)?.break;
    return element('li', '', `Gap of ${durationText(gap.to + 1 - gap.from)} after ${timeText(gap.from - 1)}${cause ? ` (${cause})` : ''}`);
  });
  return folded(lines, MOST_GAPS_LISTED, 'earlier');
}

/** @param {Archiving} status @param {number} second @returns {string} */
export function generationText(status, second) {
  const generation = status.archiving.timeline.find(({ restorable }) => holds(restorable, second));
  return generation ? `It is in the generation ${printable(generation.file)} (${sizeText(generation.size)}).` : '';
}

/** @param {Archiving} status @returns {void} */
export function showTimeline(status) {
  const span = spanOf(status);
  show('archive-lane', archiveBlocks(status, span));
  const stored = inAnyStore(status);
  show('store-lane', laneBlocks(stored, span, 'stored', STORE_DELAY));
  show('axis', axisLabels(span));
  show('gaps', gapLines(status, span));
  for (const id of ['store-lane', 'store-name', 'store-key']) byId(id).hidden = !status.stores?.length;
  byId('generation-key').hidden = status.archiving.timeline.length === 0;
  byId('damage-key').hidden = status.archiving.damaged.length === 0 && stored.damaged.length === 0;
}
