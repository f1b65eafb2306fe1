import type { NewEvent } from "../../store/history/events.ts";

const MAX_TEXTS = 4096;
const MAX_TEXT_LENGTH = 255;

/** Events that wait to be written, oldest first, in memory that is allocated once. Its capacity is a power of two. */
export class Notes {
  readonly #mask: number;
  readonly #ids: Float64Array;
  readonly #spaces: Int32Array;
  readonly #times: Float64Array;
  readonly #counts: Float64Array;
  readonly #codes: Uint8Array;
  readonly #nodes: Uint16Array;
  readonly #details: Uint16Array;
  /** By the low bits of its id, the number of a subscriber's latest note. */
  readonly #latest: Float64Array;
  readonly #texts: string[] = [""];
  readonly #numbers = new Map<string, number>();
  #first = 1;
  #next = 1;

  constructor(capacity: number) {
    this.#mask = capacity - 1;
    this.#ids = new Float64Array(capacity);
    this.#spaces = new Int32Array(capacity);
    this.#times = new Float64Array(capacity);
    this.#counts = new Float64Array(capacity);
    this.#codes = new Uint8Array(capacity);
    this.#nodes = new Uint16Array(capacity);
    this.#details = new Uint16Array(capacity);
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
    let index = latest & this.#mask;
    const repeats =
      latest >= this.#first &&
      this.#ids[index] === id &&
      this.#spaces[index] === space &&
      this.#codes[index] === code &&
      this.#nodes[index] === nodeNumber &&
      this.#details[index] === detailNumber;
    if (repeats) (this.#counts[index] as number) += count;
    else {
      if (this.size > this.#mask) return false;
      this.#latest[id & this.#mask] = this.#next;
      index = this.#next++ & this.#mask;
      this.#ids[index] = id;
      this.#spaces[index] = space;
      this.#codes[index] = code;
      this.#counts[index] = count;
      this.#nodes[index] = nodeNumber;
      this.#details[index] = detailNumber;
    }
    this.#times[index] = at;
    return true;
  }

  take(most: number): NewEvent[] {
    const taken: NewEvent[] = [];
    while (this.size > 0 && taken.length < most) {
      const index = this.#first++ & this.#mask;
      const read = (column: ArrayLike<number>): number => column[index] as number;
      const [id, space, detail] = [read(this.#ids), read(this.#spaces), this.#texts[read(this.#details)]];
      const event: NewEvent = {
        who: space > 0 ? String(id).padStart(space, "0") : { gid: -space, slot: id },
        entry: [read(this.#times), read(this.#codes), read(this.#counts), this.#texts[read(this.#nodes)] as string],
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
