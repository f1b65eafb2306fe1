import { parseStored, stringifyStored } from "../../../core/stored.ts";
import type { Protocol } from "../../protocol.ts";

/** A provisioned state as enrolment carries it: as JSON, unless the protocol has a form of its own. */
export const encodeState = ({ stateCodec }: Protocol, state: unknown): Buffer =>
  stateCodec ? stateCodec.encode(state) : Buffer.from(stringifyStored(state));

export const decodeState = ({ stateCodec }: Protocol, bytes: Buffer): unknown =>
  stateCodec ? stateCodec.decode(bytes) : parseStored(bytes.toString());
