/** First in, first out. `Array.shift` moves every item once an array is long. */
export class Queue<T> {
  #items: (T | undefined)[] = [];
  #next = 0;

  get length(): number {
    return this.#items.length - this.#next;
  }

  push(item: T): void {
    this.#items.push(item);
  }

  /** The first `count`, or as many as there are. */
  take(count: number): T[] {
    const taken = this.#items.slice(this.#next, this.#next + count) as T[];
    this.#items.fill(undefined, this.#next, this.#next + taken.length);
    this.#next += taken.length;
    if (2 * this.#next >= this.#items.length) {
      this.#items = this.#items.slice(this.#next);
      this.#next = 0;
    }
    return taken;
  }
}
