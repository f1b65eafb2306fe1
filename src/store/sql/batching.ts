/** Bounds how long one commit holds the event loop. */
const ITEMS_PER_COMMIT = 1024;

interface Call<Item, Result> {
  item: Item;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

/** Lets the calls that are made before a transaction begins share its commit. `work` gives a result for each. */
export function sharingCommits<Tx, Item, Result>(
  write: (work: (tx: Tx) => Promise<Result[]>) => Promise<Result[]>,
  work: (tx: Tx, items: Item[]) => Promise<Result[]>,
): (item: Item) => Promise<Result> {
  let waiting: Call<Item, Result>[] | undefined;

  async function commit(calls: Call<Item, Result>[]): Promise<void> {
    waiting = calls;
    const shut = (): void => {
      if (waiting === calls) waiting = undefined;
    };
    try {
      const results = await write((tx): Promise<Result[]> => {
        shut();
        return work(
          tx,
          calls.map(({ item }) => item),
        );
      });
      for (const [at, call] of calls.entries()) call.resolve(results[at] as Result);
    } catch (error) {
      shut();
      for (const call of calls) call.reject(error);
    }
  }

  return (item: Item): Promise<Result> =>
    new Promise((resolve, reject) => {
      const call = { item, resolve, reject };
      if (waiting && waiting.length < ITEMS_PER_COMMIT) waiting.push(call);
      else void commit([call]);
    });
}

/** Lets the calls that are made in one run of the event loop share a query. `read` gives what it finds, by key. */
export function sharingReads<Key, Found>(
  read: (keys: Key[]) => Promise<Map<Key, Found>>,
): (key: Key) => Promise<Found | undefined> {
  let open: { keys: Set<Key>; found: Promise<Map<Key, Found>> } | undefined;
  return async (key: Key): Promise<Found | undefined> => {
    if (!open) {
      const keys = new Set<Key>();
      const found = Promise.resolve().then((): Promise<Map<Key, Found>> => {
        open = undefined;
        return read([...keys]);
      });
      open = { keys, found };
    }
    open.keys.add(key);
    return (await open.found).get(key);
  };
}
