/** A hash table from whole numbers above 0 to a few numbers each. A million entries take a fifth of a Map's room. */
export class NumberTable {
  size = 0;
  readonly #stride: number;
  #capacity = 1024;
  #cells: Float64Array;

  constructor(columns: number) {
    this.#stride = columns + 1;
    this.#cells = new Float64Array(this.#capacity * this.#stride);
  }

  get(key: number, column: number): number | undefined {
    const at = this.#find(key);
    return this.#cells[at] === 0 ? undefined : this.#cells[at + 1 + column];
  }

  has(key: number): boolean {
    return this.#cells[this.#find(key)] !== 0;
  }

  /** For a table without columns. */
  add(key: number): void {
    this.#claim(key);
  }

  set(key: number, column: number, value: number): void {
    const at = this.#claim(key);
    this.#cells[at + 1 + column] = value;
  }

  keys(): Float64Array {
    const keys = new Float64Array(this.size);
    for (let at = 0, count = 0; at < this.#cells.length; at += this.#stride) {
      if (this.#cells[at] !== 0) keys[count++] = this.#cells[at] as number;
    }
    return keys;
  }

  #claim(key: number): number {
    if (4 * this.size >= 3 * this.#capacity) this.#grow();
    const at = this.#find(key);
    if (this.#cells[at] === 0) this.size++;
    this.#cells[at] = key;
    return at;
  }

  /** Where the key is, or the empty cell where it would go. */
  #find(key: number): number {
    const cells = this.#cells;
    const stride = this.#stride;
    const mask = this.#capacity - 1;
    const mixed = Math.imul((key >>> 0) ^ Math.imul(key / 2 ** 32, 0x85ebca6b), 0x9e3779b1);
    let slot = (mixed ^ (mixed >>> 15)) & mask;
    while (cells[slot * stride] !== key && cells[slot * stride] !== 0) slot = (slot + 1) & mask;
    return slot * stride;
  }

  #grow(): void {
    const old = this.#cells;
    const stride = this.#stride;
    this.#capacity *= 2;
    this.#cells = new Float64Array(this.#capacity * stride);
    for (let from = 0; from < old.length; from += stride) {
      if (old[from] === 0) continue;
      const to = this.#find(old[from] as number);
      for (let column = 0; column < stride; column++) this.#cells[to + column] = old[from + column] as number;
    }
  }
}
