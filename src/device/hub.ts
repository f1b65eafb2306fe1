/** The short-range link between the members of a group. It may lose, repeat and reorder. */
export interface LocalLink {
  /** Tells this device from the others on the link: a number below 2^32. */
  readonly address: number;
  /** To one device, or with `undefined` to all the others. */
  send(to: number | undefined, pdu: Buffer): void;
  /** Called once, with the function that takes what arrives. */
  listen(receive: (from: number, pdu: Buffer) => void): void;
}

type Receiver = (from: number, pdu: Buffer) => void;

/** A local link between devices in one process. */
export class Hub {
  readonly #receivers = new Map<number, Receiver>();
  readonly #queue: [from: number, to: number | undefined, pdu: Buffer][] = [];

  join(address: number, receive: Receiver): void {
    this.#receivers.set(address, receive);
  }

  /** Delivers in order and at once, so that a busy process does not look like a silent leader. */
  send(from: number, to: number | undefined, pdu: Buffer): void {
    if (this.#queue.push([from, to, pdu]) > 1) return;
    try {
      for (const [sender, addressee, message] of this.#queue) {
        if (addressee !== undefined) this.#receivers.get(addressee)?.(sender, message);
        else for (const [address, receive] of this.#receivers) if (address !== sender) receive(sender, message);
      }
    } finally {
      this.#queue.length = 0;
    }
  }
}

/** Returns a function that makes one `LocalLink` at each call, all joined to each other in this process. */
export function createLocalHub(): () => LocalLink {
  const hub = new Hub();
  let next = 0;
  return (): LocalLink => {
    const address = next++;
    return {
      address,
      send: (to, pdu): void => void setImmediate((): void => hub.send(address, to, pdu)),
      listen: (receive): void => hub.join(address, receive),
    };
  };
}
