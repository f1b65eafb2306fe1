import type { NewEvent } from "../../store/history/events.ts";

const MAX_TEXTS = 4096;
const MAX_TEXT_LENGTH = 255;
const [ID, SPACE, TIME, COUNT, CODE, NODE, DETAIL] = [0, 1, 2, 3, 4, 5, 6];
const COLUMNS = 7;

/** Events that wait to be written, oldest first, in memory that is allocated once. Its capacity is a power of two. */
export class Notes {
  readonly #mask: number;
  /** A row of columns for each note, so that one read from memory fetches it whole. */
  readonly #rows: Float64Array;
  /** By the low bits of its id, the number of a subscriber's latest note. */
  readonly #latest: Float64Array;
  readonly #texts: string[] = [""];
  readonly #numbers = new Map<string, number>();
  #first = 1;
  #next = 1;

  constructor(capacity: number) {
    this.#mask = capacity - 1;
    this.#rows = new Float64Array(capacity * COLUMNS);
    this.#latest = new Float64Array(capacity);
  }

  get size(): number {
    return this.#next - this.#first;
  }

  /**
   * `id` is an IMSI as a number, with its length in `space`; or a slot, with minus its gid. So a note keeps no string
   * alive. Returns false if there is no room.
   */
  add(id: number, space: number, at: number, code: number, count: number, node: string, detail?: string): boolean {
    const nodeNumber = this.#numberOf(node);
    const detailNumber = this.#numberOf(detail);
    const latest = this.#latest[id & this.#mask] as number;
    const rows = this.#rows;
    let row = (latest & this.#mask) * COLUMNS;
    const repeats =
      latest >= this.#first &&
      rows[row + ID] === id &&
      rows[row + SPACE] === space &&
      rows[row + CODE] === code &&
      rows[row + NODE] === nodeNumber &&
      rows[row + DETAIL] === detailNumber;
    if (repeats) (rows[row + COUNT] as number) += count;
    else {
      if (this.size > this.#mask) return false;
      this.#latest[id & this.#mask] = this.#next;
      row = (this.#next++ & this.#mask) * COLUMNS;
      rows[row + ID] = id;
      rows[row + SPACE] = space;
      rows[row + CODE] = code;
      rows[row + COUNT] = count;
      rows[row + NODE] = nodeNumber;
      rows[row + DETAIL] = detailNumber;
    }
    rows[row + TIME] = at;
    return true;
  }

  take(most: number): NewEvent[] {
    const taken: NewEvent[] = [];
    while (this.size > 0 && taken.length < most) {
      const row = (this.#first++ & this.#mask) * COLUMNS;
      const read = (column: number): number => this.#rows[row + column] as number;
      const [id, space, detail] = [read(ID), read(SPACE), this.#texts[read(DETAIL)]];
      const event: NewEvent = {
        who: space > 0 ? String(id).padStart(space, "0") : { gid: -space, slot: id },
        entry: [read(TIME), read(CODE), read(COUNT), this.#texts[read(NODE)] as string],
      };
      if (detail) event.entry[4] = detail;
      taken.push(event);
    }
    if (this.size === 0) {
      this.#texts.length = 1;
      this.#numbers.clear();
    }
    return taken;
  }

  #numberOf(text: string | undefined): number {
    if (!text) return 0;
    const known = this.#numbers.get(text);
    if (known || this.#texts.length >= MAX_TEXTS) return known ?? 0;
    if (text.length > MAX_TEXT_LENGTH) return this.#numberOf(text.slice(0, MAX_TEXT_LENGTH));
    this.#numbers.set(text, this.#texts.length);
    return this.#texts.push(text.replace(/\p{C}/gu, " ")) - 1;
  }
}
