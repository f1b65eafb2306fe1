import { defined } from "./details.ts";
import { listOf, number, orNone, type Reading, take, text } from "./document.ts";
import { type Fields, invalid, type Json } from "./fields.ts";

// Documents from before Open5GS 2.2 have `pdn` in place of `slice`, rates in kbit/s, and Diameter's numbers for choices.

/** Where both are set, Open5GS and free5GC use OPc. */
export const opOrOpc = (op?: string, opc?: string): Fields => (opc?.trim() ? { opc } : { op });

function choice<T>(holder: Json, name: string, choices: (T | undefined)[]): T | undefined {
  const at = number(holder, name);
  if (at !== undefined && choices[at] === undefined) throw invalid(`${name} has a value that Muster does not know`);
  return at === undefined ? undefined : choices[at];
}

function rate(ambr: Json, direction: string): number | undefined {
  const given = ambr?.[direction];
  if (given?.value !== undefined)
    return (number(given, "value") ?? 0) * 1000 ** (number(given, "unit") ?? 0) || undefined;
  return (number(ambr, direction) ?? 0) * 1000 || undefined;
}

const ambrOf = ({ ambr }: Json): Json => defined({ uplink: rate(ambr, "uplink"), downlink: rate(ambr, "downlink") });

function apnOf(session: Json, old: boolean): Json {
  const { qos, ue } = session;
  const flags = old ? [true, false] : [undefined, false, true];
  const [ipv4, ipv6] = [text(ue, "ipv4") || text(ue, "addr"), text(ue, "ipv6") || text(ue, "addr6")];
  return defined({
    name: text(session, old ? "apn" : "name"),
    pdnType: choice(session, "type", [...(old ? [] : [undefined]), "ipv4", "ipv6", "ipv4v6"]),
    qci: number(qos, old ? "qci" : "index"),
    priority: number(qos?.arp, "priority_level"),
    preempts: choice(qos?.arp, "pre_emption_capability", flags),
    preemptable: choice(qos?.arp, "pre_emption_vulnerability", flags),
    ambr: ambrOf(session),
    address: ipv4 || undefined,
    ipv6Address: ipv6 || undefined,
  });
}

function slicesAndApns(document: Json): Json {
  const apns = new Map<string, Json>();
  const byDefault = (a: Json, b: Json): number => Number(!!b.default_indicator) - Number(!!a.default_indicator);
  const slices = listOf(document.slice)
    .sort(byDefault)
    .map((slice) => {
      const names = listOf(slice.session).map((session) => {
        const known = apns.get(session.name?.toLowerCase());
        // An APN has one set of settings, so those of a second slice are left over.
        if (known) return take(session, "name") && known.name;
        const apn = apnOf(session, false);
        apns.set(apn.name?.toLowerCase(), apn);
        return apn.name;
      });
      const [sst, sd] = [number(slice, "sst"), text(slice, "sd")?.padStart(6, "0")];
      return defined({ sst, sd, default: take(slice, "default_indicator") || undefined, apns: orNone(names) });
    });
  const older = listOf(document.pdn).map((pdn) => apnOf(pdn, true));
  return { slices: orNone(slices), apns: orNone([...apns.values(), ...older]) };
}

export function open5gs(document: Json): Reading {
  const { security } = document;
  const [op, opc, opValue] = [text(security, "op"), text(security, "opc"), text(security, "op_value")];
  const opType = choice(security, "op_type", ["opc", "op"]);
  // It says what is barred, and counts only with a status of 1. Muster bars everything.
  take(document, "operator_determined_barring");
  const fields: Fields = {
    imsi: text(document, "imsi"),
    k: text(security, "k"),
    ...(opValue && !op && !opc ? { opValue, opType } : opOrOpc(op, opc)),
    amf: text(security, "amf"),
    sqn: text(security, "sqn"),
    barred: text(document, "subscriber_status"),
    msisdn: Array.isArray(document.msisdn) ? text(document.msisdn, 0) : text(document, "msisdn"),
    accessRestriction: text(document, "access_restriction_data"),
  };
  const profile = {
    ambr: ambrOf(document),
    ...slicesAndApns(document),
    periodicTauSeconds: (number(document, "subscribed_rau_tau_timer") ?? 0) * 60 || undefined,
    networkAccessMode: choice(document, "network_access_mode", ["packet-and-circuit", undefined, "packet"]),
  };
  return { fields, profile };
}
