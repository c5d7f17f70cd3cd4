// The rates of writes and deletes, and the flushes, drawn under the timeline.

import { byId, element, percent, show } from './elements.js';
import { durationText, printable, timeText } from './format.js';
import { block } from './timeline.js';

/** @typedef {import('./timeline.js').Range} Range */
/** @typedef {{from: number, writes: number, deletes: number, flushes: number}} Column */
/** @typedef {{complete: boolean, problem: ?string, step_seconds: number, columns: Column[], most_deletes: ?Column, last_flush: ?number}} Activity */

/** @param {Activity} activity @param {'writes'|'deletes'} kind @returns {number} */
const mostOf = (activity, kind) => Math.max(0, ...activity.columns.map((column) => column[kind]));

/** Each lane has its own scale. @param {Activity} activity @param {Range} span @param {'writes'|'deletes'|'flushes'} kind @returns {HTMLElement[]} */
function bars(activity, span, kind) {
  const most = kind === 'flushes' ? 1 : mostOf(activity, kind);
  return activity.columns.filter((column) => column[kind] > 0).map((column) => {
    const bar = block({ from: column.from, to: column.from + activity.step_seconds - 1 }, span, kind === 'flushes' ? 'flush' : kind);
    bar.style.height = percent(Math.min(column[kind] / most, 1));
    return bar;
  });
}

/** @param {Activity} activity @returns {string[]} */
function peakLines(activity) {
  const { most_deletes: deletes, last_flush: flush, problem } = activity;
  const step = durationText(activity.step_seconds);
  return [
    activity.columns.length ? `The highest bars are ${mostOf(activity, 'writes')} writes and ${mostOf(activity, 'deletes')} deleted keys in ${step}.` : '',
    deletes ? `Most keys were deleted at ${timeText(deletes.from)}.` : '',
    flush === null ? '' : `The last flush was at ${timeText(flush)}.`,
    problem ? `The writes could not be counted: ${printable(problem)}` : '',
    activity.complete || problem ? '' : 'The writes are still being counted.',
  ].filter((line) => line);
}

/** @param {Activity} activity @param {Range} span @returns {void} */
export function showActivity(activity, span) {
  show('writes-lane', bars(activity, span, 'writes'));
  show('deletes-lane', [...bars(activity, span, 'deletes'), ...bars(activity, span, 'flushes')]);
  show('peaks', peakLines(activity).map((line) => element('li', '', line)));
  byId('flush-key').hidden = activity.last_flush === null;
}
