type Body = (context: object) => unknown;

/** The tests of the files imported so far. Here they run many times in one process, which `node:test` cannot do. */
export const collected: { name: string; run(): Promise<void> }[] = [];

export function test(name: string, ...rest: unknown[]): void {
  async function run(): Promise<void> {
    const cleanups: (() => unknown)[] = [];
    try {
      await (rest.at(-1) as Body)({ after: (cleanup: () => unknown) => cleanups.push(cleanup), diagnostic(): void {} });
    } finally {
      for (const cleanup of cleanups) await cleanup();
    }
  }
  collected.push({ name, run });
}

export const describe = (_name: string, body: () => void): void => body();
