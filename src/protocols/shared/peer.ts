import { MusterError } from "../../core/errors.ts";
import type { Role } from "../../core/task.ts";
import { requireInteger } from "../../crypto/bytes.ts";
import type { NasMessage, Received } from "../../wire/nas/message.ts";
import type { Local, MemberIo, Surroundings } from "../protocol.ts";

// What the protocols with messages between members share.

/** With its header it fits the MTU that the radio link keeps to. */
const MAX_DATA = 1024;
export const TRIES = 5;

export type Delivery = { slot: number; data: Buffer };

export function checkMessage(io: MemberIo<unknown>, slot: number, data: Buffer): void {
  requireInteger("A slot", slot, 2 ** 32 - 1);
  if (slot === io.group.slot) throw new MusterError("invalid-argument", "a member has no pairwise key with itself");
  if (data.length > MAX_DATA) {
    throw new MusterError("limit-exceeded", `a message to a member is at most ${MAX_DATA} bytes`);
  }
}

/** Gives what `use` makes of the first such message that it has a use for, or undefined after `ms`. */
export function* hear<Name extends string, T, R>(
  io: Surroundings,
  { link, ms }: { link: Pick<Local, "receive">; ms: number },
  message: NasMessage<Name, T>,
  use: (heard: Received<Name, T> & { from: number }) => R | undefined | false,
): Role<R | undefined> {
  for (const deadline = io.now() + ms; ; ) {
    const heard = yield* link.receive(deadline - io.now(), message as NasMessage);
    if (!heard) return undefined;
    const result = use(heard as Received<Name, T> & { from: number });
    if (result) return result;
  }
}
