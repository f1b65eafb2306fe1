import { MusterError } from "../../core/errors.ts";
import type { ValueOf } from "../fields.ts";
import {
  type Field,
  type Fields,
  type OptionalField,
  pack,
  type Shape,
  struct,
  u32,
  u48,
  unpack,
  type Values,
} from "../fields.ts";
import type { RawAvp } from "./dictionary.ts";

/** Reserved for examples by RFC 5612; an operator may configure its own. */
export const DEFAULT_ENTERPRISE = 32473;

/** The experimental command code of RFC 6733 clause 11.2.1. Every exchange travels under it. */
export const GROUP_COMMAND = 16777214;

/** The vendor AVP that says which exchange a message belongs to. */
export const OPERATION_AVP = 1;

/** In the answer to a grant: the group's gid and its revision when the grant was made. */
export const STAMP_AVP = 2;
const stamp = struct({ gid: u32, revision: u48 });
export type Stamp = ValueOf<typeof stamp>;

/** A `grant` fetches key material and counts as a home request; the other kinds count in the bytes only. */
export type ExchangeKind = "grant" | "report" | "lookup";

/** One direction of an exchange: each field is a vendor AVP, and an optional field that is absent has none. */
export interface AvpSet<T> {
  readonly avps: readonly { code: number; name: string; shape: Shape }[];
  encode(values: T, enterprise: number): RawAvp[];
  decode(avps: readonly RawAvp[] | undefined, enterprise: number): T;
}

export interface Exchange<Request = object, Answer = object> {
  readonly operation: number;
  readonly name: string;
  readonly kind: ExchangeKind;
  readonly request: AvpSet<Request>;
  readonly answer: AvpSet<Answer>;
}

function find(avps: readonly RawAvp[] | undefined, code: number, enterprise: number): Buffer | undefined {
  return avps?.find((avp) => avp.code === code && avp.vendor === enterprise)?.data;
}

export function operationOf(avps: readonly RawAvp[] | undefined, enterprise: number): number | undefined {
  const data = find(avps, OPERATION_AVP, enterprise);
  return data?.length === 4 ? data.readUInt32BE(0) : undefined;
}

export function stampAvp(value: Stamp, vendor: number): RawAvp {
  return { code: STAMP_AVP, vendor, mandatory: false, data: pack(stamp, value) };
}

export function stampIn(avps: readonly RawAvp[] | undefined, enterprise: number): Stamp | undefined {
  const data = find(avps, STAMP_AVP, enterprise);
  return data && unpack(stamp, data);
}

function avpSet<F extends Fields>(operation: number, firstCode: number, fields: F): AvpSet<Values<F>> {
  const entries = Object.entries(fields).map(([name, field], index) => {
    const present: Field<unknown> | undefined = (field as Partial<OptionalField<unknown>>).present;
    return { name, code: firstCode + index, required: !present, field: present ?? field };
  });
  return {
    avps: entries.map(({ code, name, field }) => ({ code, name, shape: field.shape })),
    encode(values: Record<string, unknown>, vendor: number): RawAvp[] {
      const avps: RawAvp[] = [{ code: OPERATION_AVP, vendor, mandatory: false, data: pack(u32, operation) }];
      for (const { name, code, field } of entries) {
        if (values[name] !== undefined) avps.push({ code, vendor, mandatory: false, data: pack(field, values[name]) });
      }
      return avps;
    },
    decode(avps: readonly RawAvp[] | undefined, enterprise: number): Values<F> {
      const values: Record<string, unknown> = {};
      for (const { name, code, field, required } of entries) {
        const data = find(avps, code, enterprise);
        if (data) values[name] = unpack(field, data);
        else if (required) throw new MusterError("malformed", `AVP ${code} (${name}) is missing`);
      }
      return values as Values<F>;
    },
  };
}

/** The request's AVP codes count up from `operation + 1`, the answer's from `operation + 51`. */
export function defineExchange<Q extends Fields, A extends Fields>(
  operation: number,
  name: string,
  kind: ExchangeKind,
  request: Q,
  answer: A,
): Exchange<Values<Q>, Values<A>> {
  return {
    operation,
    name,
    kind,
    request: avpSet(operation, operation + 1, request),
    answer: avpSet(operation, operation + 51, answer),
  };
}
