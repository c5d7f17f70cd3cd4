// The manifest's parts, a cluster's shards, and several servers.

import { element, percent, show } from './elements.js';
import { durationText, printable, sizeText } from './format.js';
import { ARCHIVE_DELAY, laneBlocks, spanOf } from './timeline.js';

/** @typedef {import('./page.js').Status} Status */
/** @typedef {import('./page.js').Part} Part */
/** @typedef {import('./page.js').Shard} Shard */

const MOST_PARTS_SHOWN = 10;

/** @param {Part[]} parts @returns {number} */
const totalSize = (parts) => parts.reduce((sum, part) => sum + (part.size ?? 0), 0);

/** @param {Status} status @returns {void} */
export function showParts(status) {
  const current = [...(status.base ? [status.base] : []), ...(status.incr ?? [])];
  const largest = new Set([...current].sort((a, b) => (b.size ?? Infinity) - (a.size ?? Infinity)).slice(0, MOST_PARTS_SHOWN));
  const rest = current.filter((part) => !largest.has(part));
  const rows = current.filter((part) => largest.has(part)).map((part) =>
    ({ name: element('span', 'name', printable(part.file)), size: part.size, kind: part === status.base ? 'base' : 'incr' }));
  /** @param {Part[]} parts @param {string} label @param {string} kind @returns {void} */
  const addSum = (parts, label, kind) => {
    if (parts.length > 0) rows.push({ name: element('span', 'quiet', `${label}: ${parts.length}`), size: totalSize(parts), kind });
  };
  addSum(rest, 'Smaller parts', 'incr');
  addSum(status.history ?? [], 'Files of history', 'history');

  const fullWidth = Math.max(1, ...rows.map((row) => row.size ?? 0));
  show('parts', rows.map(({ name, size, kind }) => {
    const filled = element('div', '');
    filled.style.width = percent((size ?? 0) / fullWidth);
    return element('li', '', name, element('span', 'number', size === null ? 'missing' : sizeText(size)), element('div', `bar ${kind}`, filled));
  }));
}

/** @param {string} text @param {string} unit  Shown where there is no room for the table's head. @returns {HTMLElement} */
function figure(text, unit) {
  const cell = element('td', 'number', text);
  if (unit) cell.dataset.unit = unit;
  return cell;
}

/** Those with a problem come first, and then by their slots. @param {Status} status @returns {void} */
export function showShards(status) {
  const span = spanOf(status);
  const faults = status.drill?.last?.faults ?? [];
  /** @param {Shard} shard @returns {?string} */
  const troubleOf = (shard) => shard.problems[0] ?? (faults.some((fault) => fault.shard === shard.name) ? 'the last drill found damage' : null);
  /** @param {Shard} shard @returns {number} */
  const order = (shard) => (troubleOf(shard) === null ? 20000 : 0) + (shard.slots[0]?.from ?? 16384);
  show('shards', [...(status.shards ?? [])].sort((a, b) => order(a) - order(b)).map((shard) => {
    const trouble = troubleOf(shard);
    const archive = shard.archiving;
    const name = element('th', 'name', shard.name);
    name.setAttribute('scope', 'row');
    return element('tr', trouble === null ? '' : 'bad',
      name,
      element('td', 'name', printable(shard.primary.split('@')[0])),
      figure(String(shard.slots.reduce((sum, slots) => sum + slots.to - slots.from + 1, 0)), 'slots'),
      figure(archive?.size == null ? '' : sizeText(archive.size), ''),
      figure(String(archive?.generations ?? ''), 'gen.'),
      figure(archive ? durationText(archive.lag_seconds) : '', 'lag'),
      element('td', 'window', element('div', 'lane', ...(archive ? laneBlocks(archive, span, 'even', ARCHIVE_DELAY) : []))),
      element('td', '', element('span', `state ${trouble === null ? 'good' : 'bad'}`, trouble ?? 'protected')));
  }));
}

/** Those in trouble come first. @param {Status} status @returns {void} */
export function showServers(status) {
  /** @param {Status} server @returns {number} */
  const order = (server) => ['bad', 'warning', 'good'].indexOf(server.summary.mood);
  show('servers', [...(status.servers ?? [])].sort((a, b) => order(a) - order(b)).map((server) => {
    const { archiving: archive, summary } = server;
    const link = element('a', '', server.name ?? '');
    link.setAttribute('href', `servers/${server.name}/`);
    const name = element('th', 'name', link);
    name.setAttribute('scope', 'row');
    return element('tr', summary.mood === 'bad' ? 'bad' : '',
      name,
      element('td', 'quiet', printable(Object.entries(server.labels ?? {}).map((label) => label.join('=')).join(' '))),
      figure(archive?.size == null ? '' : sizeText(archive.size), ''),
      figure(archive ? durationText(archive.lag_seconds) : '', 'lag'),
      element('td', 'window', element('div', 'lane', ...(archive ? laneBlocks(archive, spanOf(server), 'even', ARCHIVE_DELAY) : []))),
      element('td', '', element('span', `state ${summary.mood}`, summary.reasons[0] ?? 'protected')));
  }));
}
