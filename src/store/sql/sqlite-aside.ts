import { Turns } from "./driver.ts";
import { Connection } from "./sqlite-file.ts";

/** A connection for reads on another thread, one at a time. It opens at its first use. */
export class AsideReader {
  readonly #path: string;
  readonly #pragmas: string;
  readonly #turns = new Turns();
  #connection: Connection | undefined;

  constructor(path: string, pragmas: string) {
    this.#path = path;
    this.#pragmas = pragmas;
  }

  read<T>(query: (connection: Connection) => Promise<T>): Promise<T> {
    return this.#turns.take((): Promise<T> => {
      if (!this.#connection) {
        this.#connection = new Connection(this.#path);
        this.#connection.exec(this.#pragmas);
      }
      return query(this.#connection);
    });
  }

  /** After the reads already asked for. */
  close(): Promise<void> {
    return this.#turns.take(() => this.#connection?.abandon());
  }
}
