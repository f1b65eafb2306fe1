import type { Snssai } from "./slices.ts";

// What the functions of a 5G core have registered for one subscriber. It is plain JSON, and is stored as it is.

/** Where a function wants to be told, and the peer that said so. The list of peers is asked again before each call. */
export interface Callback {
  uri: string;
  peer: string;
  ip: string;
}

export interface AmfRegistration {
  instance: string;
  plmn: string;
  amfId: string;
  ratType: string;
  pei?: string | undefined;
  /** The device has registered anew, and has not brought its context from elsewhere. */
  initial?: boolean | undefined;
  callback: Callback;
}

export interface SmfRegistration {
  instance: string;
  pduSessionId: number;
  snssai: Snssai;
  dnn?: string | undefined;
  callback?: Callback | undefined;
}

export interface DataSubscription {
  id: string;
  instance: string;
  /** As the function wrote them, since it knows them again in no other form. */
  resources: string[];
  snssai?: Snssai | undefined;
  dnn?: string | undefined;
  callback: Callback;
}

export interface CoreContext {
  amf?: AmfRegistration | undefined;
  sessions?: SmfRegistration[] | undefined;
  subscriptions?: DataSubscription[] | undefined;
}

/** A function's name among the nodes, such as `http://10.0.0.5:7777`. Unlike its instance id, it outlasts a restart. */
export const nodeAt = ({ uri }: Callback): string => new URL(uri).origin;
/** No Diameter node can have such a name. */
export const is5gNode = (host: string): boolean => /^https?:\/\//.test(host);

/** What is left once the AMF has gone. */
export function withoutAmf({ amf, sessions, subscriptions }: CoreContext): CoreContext {
  return { sessions, subscriptions: subscriptions?.filter(({ instance }) => instance !== amf?.instance) };
}

/** The context after this AMF has registered. Sessions follow a device within a network, and no further. */
export function withAmf(old: CoreContext | undefined, amf: AmfRegistration): CoreContext {
  if (old?.amf?.plmn !== amf.plmn) return { amf };
  return { ...(old.amf.instance === amf.instance ? old : withoutAmf(old)), amf };
}

/** A PEI may also be a MAC address. As on S6a, the IMEI is kept without its last digits. */
export const imeiIn = (pei: string | undefined): string | undefined => /^imei(?:sv)?-(\d{14})/.exec(pei ?? "")?.[1];
