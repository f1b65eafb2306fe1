import { messageKey, type NasMessage } from "../../wire/nas/message.ts";
import type { Decoded } from "../decode.ts";
import type { Packet } from "../world.ts";

export type Heard = Packet & { message: Decoded };

/** Every one of these messages among what was heard, decoded. */
export function among<Name extends string, T>(
  heard: readonly Heard[],
  kind: NasMessage<Name, T>,
): (T & { packet: Heard })[] {
  return heard.flatMap((packet) => (is(packet, kind) ? [{ ...kind.decode(packet.pdu), packet }] : []));
}

export function lastOf<Name extends string, T>(
  heard: readonly Heard[],
  kind: NasMessage<Name, T>,
): T & { packet: Heard } {
  const last = among(heard, kind).at(-1);
  if (!last) throw new Error(`the attack needs a ${kind.name}, and heard none`);
  return last;
}

export function is<T>(packet: Heard, kind: NasMessage<string, T>): boolean {
  return packet.message.type === kind.name && messageKey(packet.pdu) === kind.key;
}
