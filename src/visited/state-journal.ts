import type { Vault } from "../store/keys/vault.ts";
import type { Connection } from "../store/sql/sqlite-file.ts";
import type { StateEntry } from "./state-file.ts";

/** Without an entry, the key was deleted. */
export type Change = [key: string, entry: StateEntry | undefined];
/** JSON has null for an infinite time. */
type StoredChange = [key: string, expiresAt?: number | null, value?: unknown];

const rowName = (id: number): string => `journal ${id}`;

/**
 * Commits whose entries have not been written to their own rows yet. A whole commit is one sealed row here, which
 * costs a fraction of a row for each entry. What the journal says of a key overrules the key's row.
 */
export class Journal {
  /** The changes in all of its commits. */
  length = 0;
  readonly #db: Connection;
  readonly #vault: Vault;
  #recent = new Map<string, StateEntry | undefined>();
  /** The latest changes in the commits up to `lastId`. They go to their rows from `next` on. */
  #fold:
    | { changes: Map<string, StateEntry | undefined>; keys: string[]; next: number; lastId: number; length: number }
    | undefined;
  #lastId = 0;

  constructor(db: Connection, vault: Vault) {
    this.#db = db;
    this.#vault = vault;
    const sql = "SELECT id, sealed FROM journal WHERE id > ? ORDER BY id LIMIT 1";
    for (let row = db.get<[number, Buffer]>(sql, [0]); row; row = db.get(sql, [this.#lastId])) {
      const stored = vault.unsealValue(rowName(row[0]), row[1]) as StoredChange[];
      this.#remember(
        row[0],
        stored.map(([key, expiresAt, value]) => [
          key,
          expiresAt === undefined ? undefined : { key, value, expiresAt: expiresAt ?? Infinity },
        ]),
      );
    }
  }

  get isEmpty(): boolean {
    return this.#recent.size === 0 && !this.#fold;
  }

  has(key: string): boolean {
    return this.#recent.has(key) || !!this.#fold?.changes.has(key);
  }

  *entries(): Iterable<StateEntry> {
    for (const entry of new Map([...(this.#fold?.changes ?? []), ...this.#recent]).values()) if (entry) yield entry;
  }

  /** One transaction, which `also` may add to. */
  append(changes: readonly Change[], also: () => void): void {
    const id = this.#lastId + 1;
    const stored = changes.map(([key, entry]): StoredChange => (entry ? [key, entry.expiresAt, entry.value] : [key]));
    this.#db.transaction((): void => {
      if (stored.length > 0)
        this.#db.run("INSERT INTO journal VALUES (?, ?)", [id, this.#vault.sealValue(rowName(id), stored)]);
      also();
    });
    this.#remember(id, changes);
  }

  /** Has `write` put this many entries in their rows. Commits leave the journal once all of theirs are there. */
  fold(count: number, write: (changes: Change[]) => void): void {
    if (this.isEmpty) return;
    if (!this.#fold) {
      this.#fold = {
        changes: this.#recent,
        keys: [...this.#recent.keys()],
        next: 0,
        lastId: this.#lastId,
        length: this.length,
      };
      this.#recent = new Map();
    }
    const fold = this.#fold;
    const end = fold.next + count;
    this.#db.transaction((): void => {
      write(fold.keys.slice(fold.next, end).map((key) => [key, fold.changes.get(key)]));
      if (end >= fold.keys.length) this.#db.run("DELETE FROM journal WHERE id <= ?", [fold.lastId]);
    });
    fold.next = end;
    if (end < fold.keys.length) return;
    this.length -= fold.length;
    this.#fold = undefined;
  }

  #remember(id: number, changes: readonly Change[]): void {
    for (const [key, entry] of changes) this.#recent.set(key, entry);
    this.length += changes.length;
    this.#lastId = id;
  }
}
