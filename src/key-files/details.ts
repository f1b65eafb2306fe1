import { messageOf } from "../core/errors.ts";
import { checkProfile, type Profile } from "../subscription/profile.ts";
import { radioTypesAllowedBy } from "../subscription/radio.ts";
import type { Details } from "../subscription/subscriber.ts";
import { bare, type FieldOptions, type Fields, invalid, type Json, wholeDigits } from "./fields.ts";
import { policyText } from "./group-policy.ts";

const YES = /^(1|true|yes|y|on|wahr)$/i;
const NO = /^(0|false|no|n|off|falsch)$/i;
const SERVED = /^(active|activated|enabled?|service[ _-]?granted|live|ok)$/i;
const BARRED =
  /^(inactive|deactivated|disabled?|barred|blocked|locked|suspended|terminated|cancell?ed|lost|stolen|operator[ _-]?determined[ _-]?barring)$/i;
const PDN_TYPES: Record<string, string> = { ip: "ipv4", nonip: "non-ip", ipv4oripv6: "ipv4-or-ipv6" };
const UNITS: Record<string, number> = { "": 1, k: 1e3, m: 1e6, g: 1e9, t: 1e12 };

/** `barring` is for a column in which yes, or 1, means barred. */
function isBarred(text: string, barring: boolean): boolean {
  if (!text || SERVED.test(text)) return false;
  if (BARRED.test(text)) return true;
  if (YES.test(text) || NO.test(text)) return YES.test(text) === barring;
  throw invalid("the status is neither active nor disabled; correct it, or name its column with --ignore");
}

export function pdnTypeNamed(text: string | undefined): string | undefined {
  const name = text?.toLowerCase().replace(/[^a-z\d]/g, "");
  return name ? (PDN_TYPES[name] ?? name) : undefined;
}

const numberOf = (text: string): number | undefined => (text ? Number(text.replace(/,0+$/, "")) : undefined);

/** Bits a second, unless the value names a unit. */
function rateOf(text: string): number {
  const grouped = /^\d{1,3}([,.' ])\d{3}(\1\d{3})*$/.test(text) ? text.replace(/\D/g, "") : text;
  const [, amount, unit = ""] =
    /^(\d+(?:\.\d+|,\d{1,2})?)\s*([kmgt]?)(?:bps|bits?(?:\/s)?|b\/s)?$/i.exec(grouped) ?? [];
  if (!amount) throw invalid("an AMBR needs both directions, each in bit/s or with a unit, such as 256 kbps");
  return Math.round(Number(amount.replace(",", ".")) * (UNITS[unit.toLowerCase()] as number));
}

function ambrOf(up: string, down: string): Profile["ambr"] {
  return up || down ? { uplink: rateOf(up), downlink: rateOf(down) } : undefined;
}

function jsonIn(name: string, text: string): Json {
  try {
    return JSON.parse(text);
  } catch {
    throw invalid(`${name} is not valid JSON`);
  }
}

/** Without the members that are undefined; undefined if that leaves none. */
export function defined(object: Json): Json {
  let kept: Json;
  for (const name in object) {
    if (object[name] === undefined) continue;
    kept ??= {};
    kept[name] = object[name];
  }
  return kept;
}

/** A row's QoS and addresses belong to its first APN. */
function firstApn(fields: Fields): Json {
  const address = bare(fields.address).replace(/^(dynamic|dhcp|auto|0\.0\.0\.0)$/i, "");
  return defined({
    pdnType: pdnTypeNamed(bare(fields.pdnType)),
    qci: numberOf(bare(fields.qci)),
    priority: numberOf(bare(fields.priority)),
    ambr: ambrOf(bare(fields.apnUplink), bare(fields.apnDownlink)),
    address: address || undefined,
    ipv6Address: bare(fields.ipv6Address) || undefined,
  });
}

function flatProfile(fields: Fields, names: string[], first: Json): Json {
  const [sst, sd, restriction] = [bare(fields.sst), bare(fields.sd), bare(fields.accessRestriction)];
  const apns = names.map((name, at) => (at === 0 ? { name, ...first } : { name }));
  if (restriction && !/^\d+$/.test(restriction)) throw invalid("the access restriction is not a number");
  return defined({
    ambr: ambrOf(bare(fields.uplink), bare(fields.downlink)),
    apns: apns.length > 0 ? apns : undefined,
    msisdn: wholeDigits("the MSISDN", bare(fields.msisdn).replace(/^\+|[()]/g, "")) || undefined,
    periodicTauSeconds: numberOf(bare(fields.tauSeconds)) || undefined,
    radioTypes: restriction ? radioTypesAllowedBy(Number(restriction)) : undefined,
    chargingCharacteristics: bare(fields.charging) ? bare(fields.charging).padStart(4, "0") : undefined,
    slices:
      sst || sd
        ? [defined({ sst: numberOf(sst), sd: sd ? sd.replace(/^0x/i, "").padStart(6, "0") : undefined, default: true })]
        : undefined,
  });
}

function checked(profile: Json): Profile {
  try {
    return checkProfile(profile);
  } catch (error) {
    // With columns out of place, a value that a cause quotes may be a key.
    throw invalid(messageOf(error).replace(/[\da-f]{24,}/gi, "…"));
  }
}

/** `nested` is what a reader has found of the profile in a document's structure. */
export function toDetails(fields: Fields, nested: Json, options: FieldOptions): Details | undefined {
  const details: Details = {};
  const [status, enabled, barred] = [bare(fields.status), bare(fields.enabled), bare(fields.barred)];
  // Open5GS and 3GPP write 0 for a served subscriber, and most others 1.
  if (/^\d+$/.test(status))
    throw invalid("a status of 0 or 1 may mean either; call the column enabled or barred, or name it with --ignore");
  if (isBarred(status, false) || isBarred(enabled, false) || isBarred(barred, true)) details.disabled = true;

  const names = bare(fields.apn).match(/[^\s,;|]+/g) ?? ([] as string[]);
  const first = firstApn(fields);
  if (first && names.length === 0) {
    names.push(options.apn ?? "internet");
    if (!options.apn) details.unnamedApn = true;
  }
  const whole = bare(fields.profile) ? jsonIn("the profile", fields.profile as string) : undefined;
  const flat = flatProfile(fields, names, first);
  const profile = whole || nested ? defined({ ...whole, ...flat, ...defined(nested) }) : flat;
  if (profile) details.profile = checked(profile);

  const group = fields.group?.trim().replace(/^'(?=['=+@-])/, "");
  if (group) {
    if (!/^(?!\.\.?$|\s)\P{C}{1,64}$/u.test(group))
      throw invalid("a group's name is 1 to 64 printable characters, and neither . nor ..");
    details.group = group;
    if (bare(fields.groupPolicy)) details.groupPolicy = policyText(fields.groupPolicy as string);
  }
  return details.disabled || details.profile || group ? details : undefined;
}
