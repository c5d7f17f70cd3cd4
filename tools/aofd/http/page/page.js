// Asks aofd for its status again and again, and shows the verdict.

import { showActivity } from './activity.js';
import { byId, element, folded, percent, show } from './elements.js';
import { durationText, printable, timeText } from './format.js';
import { MomentChooser } from './moment.js';
import { showParts, showServers, showShards } from './tables.js';
import { showTimeline, spanOf } from './timeline.js';

/** @typedef {import('./timeline.js').Range} Range */
/** @typedef {{file: string, size: ?number}} Part */
/** @typedef {{restorable: Range[], damaged: Range[], kept: {time: number, tiers: string[]}[], restore_command: string, source_words: string}} Holder */
/** @typedef {{size: ?number, generations: ?number, lag_seconds: number, restorable: Range[], damaged: Range[]}} ShardArchive */
/** @typedef {{name: string, primary: string, slots: Range[], problems: string[], archiving: ?ShardArchive}} Shard */
/**
 * What the page uses of /status. docs/json.md has the rest.
 * @typedef {object} Status
 * @property {number} now
 * @property {string} version
 * @property {string} [dir]
 * @property {{mood: string, verdict: string, reasons: string[], lines: {topic: string, text: string, mood: string}[]}} summary
 * @property {string[]} warnings
 * @property {?Part} [base]
 * @property {Part[]} [incr]
 * @property {Part[]} [history]
 * @property {?string} [name]
 * @property {Record<string, string>} [labels]
 * @property {Status[]} [servers]  Of several servers there is little else than this, and the verdict.
 * @property {{consecutive_failures: number, backoff_seconds: number, next_try: ?number}} [rewrite]
 * @property {?(Holder & {dir: string, size: ?number, lag_seconds: number, timeline: {file: string, size: number, break: ?string, restorable: Range[]}[]})} archiving
 * @property {Holder[]} [stores]
 * @property {?{last: ?{verified: string[], faults: {shard: ?string, generation: ?string, in_store: boolean}[]}}} drill
 * @property {?(Shard[])} shards
 */
/** @typedef {Status & {archiving: NonNullable<Status['archiving']>}} Archiving  That of an aofd with an archive. */

const REFRESH_MS = 2000;
const ANSWER_MS = 5000;
const TICK_MS = 250;
const MOST_REASONS_SHOWN = 5;

const chooser = new MomentChooser();
/** @type {?{status: Status, at: number}} */
let latest = null;

/** @param {string[]} texts @param {string} mood @returns {HTMLElement[]} */
const someOf = (texts, mood) => folded(texts.map((text) => element('li', mood, text)), MOST_REASONS_SHOWN, 'more');

/** @param {string} mood @param {string} verdict @returns {void} */
function showVerdict(mood, verdict) {
  byId('verdict-card').className = `card ${mood}`;
  show('verdict', [verdict]);
  document.title = `${verdict.split(':')[0]} - aofd on ${location.host}`;
}

/** @param {Status} status @returns {void} */
function showStatus(status) {
  const { summary, archiving } = status;
  show('place', [printable([status.name, status.shards ? archiving?.dir : status.dir].filter((text) => text).join(': '))]);
  byId('all-servers').hidden = !status.name;
  showVerdict(summary.mood, summary.verdict);
  show('reasons', someOf(summary.reasons, ''));
  show('facts', (status.servers ? [] : summary.lines).flatMap((line) => [element('dt', '', line.topic), element('dd', line.mood, line.text)]));
  show('warnings', someOf(status.warnings, 'warning'));

  const verified = status.drill?.last?.verified ?? [];
  show('verified', verified.map((text) => element('li', 'good', text)));
  const sections = {
    'timeline': archiving && (() => { showTimeline({ ...status, archiving }); chooser.follow({ ...status, archiving }); }),
    'servers-card': status.servers && (() => showServers(status)),
    'shards-card': status.shards && (() => showShards(status)),
    'parts-card': !status.shards && (status.base || status.incr?.length) && (() => showParts(status)),
  };
  for (const [id, fill] of Object.entries(sections)) {
    byId(id).hidden = !fill;
    if (fill) fill();
  }
  byId('drill-card').hidden = verified.length === 0;
  byId('main').hidden = false;
}

/** Goes by aofd's clock, since the browser's may be wrong. @returns {void} */
function showPassingTime() {
  if (!latest) return;
  const age = (performance.now() - latest.at) / 1000;
  const { rewrite, now, version } = latest.status;
  show('freshness', [`version ${version}, as of ${timeText(Math.floor(now))}`]);
  if (!rewrite) return;
  const left = (rewrite.next_try ?? 0) - now - age;
  byId('backoff').hidden = (rewrite.next_try ?? 0) <= now;
  show('backoff-cause', [`${rewrite.consecutive_failures} in a row.`]);
  show('countdown', [left >= 1 ? `The next try is in ${durationText(left)}.` : 'The next try is due.']);
  byId('backoff-left').style.width = percent(Math.min(Math.max(left / rewrite.backoff_seconds, 0), 1) || 0);
}

/** @param {boolean} isSilent @returns {void} */
function showSilence(isSilent) {
  byId('silence').hidden = !isSilent;
  byId('main').classList.toggle('stale', isSilent);
  if (!isSilent) return;
  const rest = latest ? ` The page shows its last answer, from ${timeText(Math.floor(latest.status.now))}.` : '';
  show('silence', [`aofd is not answering, so nothing may be archived.${rest}`]);
  showVerdict('warning', 'Unknown: aofd is not answering');
}

/** @param {string} route @returns {Promise<any>} */
const ask = async (route) => (await fetch(route, { cache: 'no-store', signal: AbortSignal.timeout(ANSWER_MS) })).json();

/** @returns {Promise<void>} */
async function refresh() {
  try {
    const status = await ask('status');
    const activity = status.servers ? null : await ask('activity');
    showStatus(status);
    if (activity) showActivity(activity, spanOf(status));
    latest = { status, at: performance.now() };
    showPassingTime();
    showSilence(false);
  } catch {
    showSilence(true);
  }
  setTimeout(refresh, REFRESH_MS);
}

setInterval(showPassingTime, TICK_MS);
refresh();
