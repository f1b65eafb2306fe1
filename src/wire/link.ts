import type { MusterError } from "../core/errors.ts";

/** Tells the devices on one link apart. It comes from the link, and proves nothing. */
export type LinkAddress = string | number;

/** Carries NAS PDUs between a serving node and devices. It may lose, repeat and reorder them. */
export interface RadioLink<Address extends LinkAddress = LinkAddress> {
  send(device: Address, pdu: Buffer): void;
  /** Called once, with the function that takes what arrives. */
  listen(receive: (device: Address, pdu: Buffer) => void): void;
}

/** Carries whole Diameter messages to home. `done` is called once, and never synchronously. */
export interface HomeLink {
  /** Home's realm, once known. */
  readonly realm?: string | undefined;
  request(message: Buffer, done: (error: MusterError | undefined, answer?: Buffer) => void): void;
  /** Takes home's own requests from now on, and hears of each reconnection. */
  listen?(answer: (request: Buffer) => Buffer | Promise<Buffer>, onOpen: () => void): void;
  /** Whether the other end is Muster or a relay, so that Muster's own exchanges are worth trying. */
  readonly mayBeMuster?: boolean | undefined;
}
