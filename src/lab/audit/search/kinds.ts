import type { Protocol } from "../../../protocols/protocol.ts";
import type { Shape } from "../../../wire/fields.ts";
import * as emm from "../../../wire/nas/emm.ts";
import type { NasMessage } from "../../../wire/nas/message.ts";
import { common } from "../../../wire/vocabulary.ts";
import type { Packet } from "../../world.ts";

export type Link = Packet["link"];

/** A message that can be forged. A protocol's own definitions do not say which link they are for. */
export interface Kind {
  message: NasMessage;
  shape: Shape;
  link?: Link;
}

const octet: Shape = { kind: "uint", bytes: 1 };
const bytes: Shape = { kind: "bytes" };
const octets = (length: number): Shape => ({ kind: "octets", length });
const optional = (of: Shape): Shape => ({ kind: "optional", of });
const struct = (fields: Record<string, Shape>): Shape => ({ kind: "struct", fields });
const identity = struct({ imsi: optional({ kind: "imsi" }), guti: optional(octets(10)) });

const standard = (link: Link, message: NasMessage, fields: Record<string, Shape> = {}): Kind => ({
  link,
  message,
  shape: struct(fields),
});

/** The codecs of TS 24.301 are written by hand, and have no shapes of their own. */
const STANDARD: readonly Kind[] = [
  standard("uplink", emm.AttachRequest, {
    attachType: octet,
    ksi: octet,
    identity,
    ueNetworkCapability: bytes,
    esm: bytes,
  }),
  standard("uplink", emm.AttachComplete, { esm: bytes }),
  standard("uplink", emm.DetachRequest, { ksi: octet, detachType: octet, identity }),
  standard("uplink", emm.AuthenticationResponse, { res: bytes }),
  standard("uplink", emm.AuthenticationFailure, { cause: octet, auts: optional(octets(14)) }),
  standard("uplink", emm.IdentityResponse, { identity }),
  standard("uplink", emm.SecurityModeComplete),
  standard("uplink", emm.SecurityModeReject, { cause: octet }),
  standard("downlink", emm.AttachAccept, { attachResult: octet, t3412: octet, taiList: bytes, esm: bytes }),
  standard("downlink", emm.AttachReject, { cause: octet }),
  standard("downlink", emm.NetworkDetachRequest, { detachType: octet, cause: optional(octet) }),
  standard("downlink", emm.AuthenticationRequest, { ksi: octet, rand: octets(16), autn: octets(16) }),
  standard("downlink", emm.AuthenticationReject),
  standard("downlink", emm.IdentityRequest, { identityType: octet }),
  standard("downlink", emm.SecurityModeCommand, {
    cipheringAlg: octet,
    integrityAlg: octet,
    ksi: octet,
    replayedCapability: bytes,
  }),
  standard("downlink", emm.EmmStatus, { cause: octet }),
];

export const isShared = ({ message }: Kind): boolean => common.messages.some((each) => each === message);

export function kindsOf({ vocabulary }: Protocol): Kind[] {
  const own = [...vocabulary.messages, ...common.messages].map((message) => ({ message, shape: message.shape }));
  return [...own, ...STANDARD];
}

/** Each part of a shape that can be changed, by its path. The items of a list share a path. */
export function partsOf(shape: Shape, path: string = ""): [path: string, shape: Shape][] {
  if (shape.kind === "struct")
    return Object.entries(shape.fields).flatMap(([name, field]) => partsOf(field, path ? `${path}.${name}` : name));
  if (shape.kind !== "optional" && shape.kind !== "list") return [[path, shape]];
  return [[`${path}?`, shape], ...partsOf(shape.of, path)];
}

export type Value = Buffer | number | boolean | string;

/** Each value in a decoded message, under the name of its field. */
export function valuesOf(value: unknown, name: string = "", found: [string, Value][] = []): [string, Value][] {
  if (value === undefined || name === "type") return found;
  if (Array.isArray(value)) for (const item of value) valuesOf(item, name, found);
  else if (typeof value !== "object" || Buffer.isBuffer(value)) found.push([name, value as Value]);
  else for (const [field, item] of Object.entries(value as object)) valuesOf(item, field, found);
  return found;
}

export function fits(value: unknown, shape: Shape): boolean {
  if (shape.kind === "uint") return typeof value === "number" && value < 256 ** shape.bytes;
  if (shape.kind === "flag") return typeof value === "boolean";
  if (shape.kind === "imsi") return typeof value === "string";
  return Buffer.isBuffer(value) && (shape.kind !== "octets" || value.length === shape.length);
}
