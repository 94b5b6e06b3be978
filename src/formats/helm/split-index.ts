/**
 * Cuts a large `index.yaml` between its versions, into parts that are each an index of their own. A YAML parser takes
 * many times a document's size in memory, so it only ever gets one of those.
 */
import { kindOf, membersOf } from '../../common/documents/json-scan.js';
import { findMember } from '../../common/documents/large-json.js';

const PART_SIZE = 256 * 1024;
const [LINE_FEED, SPACE, DASH] = [0x0a, 0x20, 0x2d];
/** White space and `#`, which start a line that says nothing. */
const BLANKS = [0x09, LINE_FEED, 0x0d, SPACE, 0x23];
const ENTRIES = /^(["']?)entries\1:\s*$/;
/** With no anchor or tag for its list, which could then not be cut. */
const CHART_NAME = /^ +[\w"'][^\n]*:\s*$/;
const MAX_KEY_LINE = 1024;

/** The bytes of one part, in order. */
export type Part = Buffer[];

/** What has no place to cut at stays whole. Throws a SyntaxError for what only starts like JSON. */
export function splitIndex(bytes: Buffer): Iterable<Part> {
  return kindOf(bytes) === 'object' ? splitJson(bytes) : splitLines(bytes);
}

/** A cut that falls inside a quoted text or a `[…]` leaves that open, so the part fails to parse. */
function* splitLines(bytes: Buffer): Generator<Part> {
  let part: { lead: Buffer[]; start: number } = { lead: [], start: 0 };
  let entries: { line: Buffer; indent?: number } | undefined;
  let chart: { line: Buffer; indent?: number } | undefined;
  for (const { start, indent, end } of linesOf(bytes)) {
    const isItem = bytes[start + indent] === DASH && BLANKS.includes(bytes[start + indent + 1] ?? SPACE);
    /** The lines that a part needs in front, if it is to start here. */
    let lead: Buffer[] | undefined;
    if (indent === 0) {
      entries = keyAt(bytes.subarray(start, end), ENTRIES);
      chart = undefined;
    } else if (entries && indent === (entries.indent ??= indent) && !isItem) {
      chart = keyAt(bytes.subarray(start, end), CHART_NAME);
      lead = chart && [entries.line];
    } else if (entries && chart && indent === (chart.indent ??= indent) && isItem) {
      lead = [entries.line, chart.line];
    }
    if (!lead || start - part.start < PART_SIZE) continue;
    yield [...part.lead, bytes.subarray(part.start, start)];
    part = { lead, start };
  }
  yield [...part.lead, bytes.subarray(part.start)];
}

function keyAt(line: Buffer, pattern: RegExp): { line: Buffer } | undefined {
  return line.length <= MAX_KEY_LINE && pattern.test(line.toString()) ? { line } : undefined;
}

function* linesOf(bytes: Buffer): Generator<{ start: number; indent: number; end: number }> {
  for (let start = 0, end; start < bytes.length; start = end) {
    end = bytes.indexOf(LINE_FEED, start) + 1 || bytes.length;
    let indent = 0;
    while (bytes[start + indent] === SPACE) indent++;
    if (!BLANKS.includes(bytes[start + indent] ?? SPACE)) yield { start, indent, end };
  }
}

/** As `helm repo index --json` writes it. */
function* splitJson(bytes: Buffer): Generator<Part> {
  const found = findMember(bytes, 'entries', 'object');
  if (!found) {
    yield [bytes];
    return;
  }
  yield [bytes.subarray(0, found.start), Buffer.from('{}'), bytes.subarray(found.end)];
  const entries = bytes.subarray(found.start, found.end);
  for (const { key, start, end } of membersOf(entries)) {
    const versions = entries.subarray(start, end);
    // No chart has such a name, and it would be repeated in each part.
    const isChart = key.length <= MAX_KEY_LINE && kindOf(versions) === 'list';
    for (const run of isChart ? runsOf(versions) : [])
      yield [Buffer.from('{"entries":{'), key, Buffer.from(':['), run, Buffer.from(']}}')];
  }
}

/** The members of a list, some at a time, with the commas between them. */
function* runsOf(list: Buffer): Generator<Buffer> {
  let run: { start: number; end: number } | undefined;
  for (const { start, end } of membersOf(list)) {
    run = { start: run?.start ?? start, end };
    if (end - run.start < PART_SIZE) continue;
    yield list.subarray(run.start, end);
    run = undefined;
  }
  if (run) yield list.subarray(run.start, run.end);
}
