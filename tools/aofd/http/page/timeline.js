// The seconds that can be restored, drawn as lanes.

import { byId, element, percent, show } from './elements.js';
import { durationText, printable, sizeText, timeText } from './format.js';

/** @typedef {{from: number, to: number}} Range  Unix seconds, both ends included. */
/** @typedef {import('./page.js').Status} Status */

const MOST_GAPS_LISTED = 3;

/** From the oldest second that is kept anywhere until now. @param {Status} status @returns {Range} */
export function spanOf(status) {
  const now = Math.floor(status.now);
  const all = [...status.archiving.restorable, ...(status.store?.restorable ?? [])];
  return all.reduce((span, range) => ({ from: Math.min(span.from, range.from), to: Math.max(span.to, range.to) }),
                    { from: now - 1, to: now });
}

/** @param {Range[]} ranges @returns {Range[]} */
const gapsBetween = (ranges) => ranges.slice(1).map((range, index) => ({ from: ranges[index].to + 1, to: range.from - 1 }));

/** @param {number} second @param {Range} span @returns {number} */
export const placeOf = (second, span) => Math.min(Math.max((second - span.from) / (span.to - span.from), 0), 1);

/** @param {Range} range @param {Range} span @param {string} kind @returns {HTMLElement} */
function block(range, span, kind) {
  const made = element('i', kind);
  const left = placeOf(range.from - 0.5, span);
  made.style.left = percent(left);
  made.style.width = percent(placeOf(range.to + 0.5, span) - left);
  return made;
}

/** @param {Range[]} ranges @param {Range} span @param {string} kind @returns {HTMLElement[]} */
export const blocksWithGaps = (ranges, span, kind) =>
  [...ranges.map((range) => block(range, span, kind)), ...gapsBetween(ranges).map((gap) => block(gap, span, 'gap'))];

/** The archive's generations in which the last drill found damage.
 * @param {Status} status @returns {Status['archiving']['timeline']} */
export function damagedGenerations(status) {
  const faults = (status.drill?.last?.faults ?? []).filter((fault) => !fault.in_store);
  return status.archiving.timeline.filter(({ file }) => faults.some((fault) => fault.generation === file));
}

/** @param {Status} status @param {Range} span @returns {HTMLElement[]} */
function archiveBlocks(status, span) {
  const { restorable, timeline } = status.archiving;
  const over = (generations, kind) =>
    generations.flatMap((generation) => generation.restorable.map((range) => block(range, span, kind)));
  const all = blocksWithGaps(restorable, span, 'even');
  const everyOther = timeline.filter((_, index) => (timeline.length - index) % 2 === 0);
  all.splice(restorable.length, 0, ...over(everyOther, 'odd'), ...over(damagedGenerations(status), 'damaged'));
  return all;
}

/** @param {Range} span @returns {HTMLElement[]} */
function axisLabels(span) {
  const isShort = span.to - span.from < 86400;
  return [0, 1, 2, 3, 4].map((quarter) => {
    const text = timeText(Math.round(span.from + ((span.to - span.from) * quarter) / 4));
    return element('span', '', isShort ? text.slice(11, 19) : text.slice(5, 16).replace('T', ' '));
  });
}

/** @param {Status['archiving']} archive @returns {HTMLElement[]} */
function gapLines(archive) {
  const gaps = gapsBetween(archive.restorable);
  const lines = gaps.slice(-MOST_GAPS_LISTED).map((gap) => {
    const cause = archive.timeline.find((generation) => generation.restorable[0]?.from === gap.to + 1)?.break;
    return `Gap of ${durationText(gap.to + 1 - (gap.from - 1))} after ${timeText(gap.from - 1)}${cause ? ` (${cause})` : ''}`;
  });
  if (gaps.length > lines.length) lines.unshift(`${gaps.length - lines.length} earlier gaps; aofctl inspect lists them`);
  return lines.map((line) => element('li', '', line));
}

/** @param {Status} status @param {number} second @returns {string} */
export function generationText(status, second) {
  const holds = (range) => range.from <= second && second <= range.to;
  const generation = status.archiving.timeline.find(({ restorable }) => restorable.some(holds));
  return generation ? `It is in the generation ${printable(generation.file)} (${sizeText(generation.size)}).` : '';
}

/** @param {Status} status @returns {void} */
export function showTimeline(status) {
  const span = spanOf(status);
  show('archive-lane', archiveBlocks(status, span));
  show('store-lane', blocksWithGaps(status.store?.restorable ?? [], span, 'stored'));
  show('axis', axisLabels(span));
  show('gaps', gapLines(status.archiving));
  for (const id of ['store-lane', 'store-name', 'store-key']) byId(id).hidden = !status.store;
  byId('generation-key').hidden = status.archiving.timeline.length === 0;
  byId('damage-key').hidden = damagedGenerations(status).length === 0;
}
