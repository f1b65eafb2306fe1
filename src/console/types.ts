// What the console reads of the API's answers; /openapi.json has the whole. Times are milliseconds since 1970.

export interface List<Item, Next = never> {
  items: Item[];
  next?: Next;
}

export interface Session {
  name: string;
  readOnly: boolean;
}

export interface NetworkNode {
  host: string;
  plmn: string;
}

export interface Profile {
  apns?: { name: string }[];
  ambr?: { uplink: number; downlink: number };
  msisdn?: string;
  periodicTauSeconds?: number;
  activeTimeSeconds?: number;
  [field: string]: unknown;
}

export interface Subscriber {
  imsi: string;
  enabled: boolean;
  algorithm: string;
  amf: string;
  sqn: number;
  group: string | null;
  profile?: Profile;
  servedBy?: NetworkNode[];
}

export interface SubscriberDetail extends Subscriber {
  location?: NetworkNode & { at: number; imei?: string; purged?: boolean };
  sessions: NetworkNode[];
  holders: NetworkNode[];
  waiting: { node: string; what: string; since: number; trouble?: string }[];
}

export interface Cause {
  what: string;
  advice?: string;
}

export interface Happening extends Cause {
  at: number;
  count: number;
  node?: string;
}

export interface History extends List<Happening & { kind: string }> {
  diagnosis?: Cause;
}

export interface Activity extends List<{ at: number; attaches: number; refusals: number }> {
  stepSeconds: number;
}

export interface Peer {
  host: string;
  kind: string;
  address: string;
  since?: number;
}

export interface Deliveries
  extends List<{ node: string; kind: string; count: number; since: number; trouble?: string }> {
  reviews: { gid: number; since: number }[];
}

export interface Policy {
  protocols: string[];
  servingNetworks: string[];
  grantSeconds: number;
  prefetch?: number;
  rootSeconds?: number;
  settings: Record<string, Record<string, number | boolean | string>>;
  profile?: Profile;
}

export interface Group {
  name: string;
  gid: number;
  size: number;
  policy: Policy;
}

export interface Site extends NetworkNode {
  kind: string;
  connected: boolean;
  behind: boolean;
  protocols: { protocol: string; members: number; needsHome: boolean; until?: number; attaches?: number }[];
  until?: number;
  at: number;
}

export interface Change {
  id: number;
  at: number;
  who: string;
  from?: string;
  what: string;
}

export interface ImportResult {
  format: string;
  added: number;
  updated: number;
  unchanged: number;
  newKeys: number;
  disabled: number;
  skipped: number;
  repeats: number;
  unused: string[];
  warnings: string[];
  problems: string[];
  sample: {
    imsi: string;
    change: "added" | "updated" | "unchanged";
    newKey: boolean;
    group?: string;
    msisdn?: string;
  }[];
}
