import { fieldNamed } from "./columns.ts";
import { defined, pdnTypeNamed } from "./details.ts";
import { listOf, number, orNone, type Reading, take, text } from "./document.ts";
import { ENCRYPTED, type Fields, invalid, type Json } from "./fields.ts";
import { open5gs, opOrOpc } from "./open5gs.ts";

function free5gc(document: Json): Reading {
  const auth = document.AuthenticationSubscription ?? document;
  const { permanentKey, opc, milenage, sequenceNumber } = auth;
  const parts = [permanentKey, opc, milenage?.op];
  if (parts.some((part) => number(part, "encryptionAlgorithm"))) throw invalid(ENCRYPTED);
  for (const part of parts) take(part, "encryptionKey");
  const access = document.AccessAndMobilitySubscriptionData;
  const gpsis = listOf(access?.gpsis);
  const fields: Fields = {
    imsi: text(document, "ueId") ?? text(document, "ueid"),
    k: text(permanentKey, "permanentKeyValue") ?? text(auth, "encPermanentKey"),
    ...opOrOpc(text(milenage?.op, "opValue"), text(opc, "opcValue") ?? text(auth, "encOpcKey")),
    amf: text(auth, "authenticationManagementField"),
    algorithm: text(auth, "algorithmId"),
    sqnHex: text(sequenceNumber, "sqn") ?? text(auth, "sequenceNumber"),
    msisdn: text(
      gpsis,
      gpsis.findIndex((gpsi) => /^msisdn-/.test(gpsi)),
    )?.slice("msisdn-".length),
    uplink: text(access?.subscribedUeAmbr, "uplink"),
    downlink: text(access?.subscribedUeAmbr, "downlink"),
  };
  return { fields };
}

/** The API gives keys in base64, and repeats the settings under `config`. */
function magma(document: Json): Reading {
  const { config } = document;
  const lte = document.lte ?? config.lte;
  if (document.lte) take(config, "lte");
  const key = (name: string): string | undefined => {
    const value = text(lte, name);
    return value && /^[\w+/]{22}==$/.test(value) ? Buffer.from(value, "base64").toString("hex") : value;
  };
  const addresses = document.static_ips ?? config?.static_ips;
  const apns = listOf(take(document, "active_apns")).map((name) => defined({ name, address: text(addresses, name) }));
  const fields: Fields = {
    imsi: text(document, "id"),
    k: key("auth_key"),
    opc: key("auth_opc"),
    algorithm: text(lte, "auth_algo"),
    status: text(lte, "state"),
    msisdn: text(document, "msisdn"),
  };
  return { fields, profile: { apns: orNone(apns) } };
}

/** Any other object, whose members are named as a table's columns are. */
export function flat(document: Json): Reading {
  const fields: Fields = {};
  for (const name in document) {
    // PyHSS's algo is for GSM.
    if (name === "algo" && document.auc_id !== undefined) document.algo2g = take(document, name);
    const field = name === "algo" ? undefined : name === "profile" ? name : fieldNamed(name);
    const value = document[name];
    if (!field || fields[field] !== undefined) continue;
    const isObject = typeof value === "object" && value !== null;
    if (field === "profile" || field === "groupPolicy") {
      if (isObject) fields[field] = JSON.stringify(take(document, name));
    } else if (!Array.isArray(value)) fields[field] = text(document, name);
    else if (field !== "apn") fields[field] = text(value, 0);
    else if (value.every((each) => typeof each === "string")) fields.apn = take(document, name).join();
  }
  if (document.auc_id === undefined) return { fields };
  if (!fields.k) throw invalid("this PyHSS export has no keys; its API gives them only with enable_insecure_auc");
  if (!fields.imsi) throw invalid("this PyHSS auc entry has no IMSI; copy it from the subscriber table");
  return { fields };
}

export function shapeOf(document: Json): [format: string, read: (document: Json) => Reading] {
  if (document.security) return ["Open5GS", open5gs];
  if (document.lte ?? document.config?.lte) return ["Magma", magma];
  if (document.AuthenticationSubscription ?? document.permanentKey ?? document.encPermanentKey)
    return ["free5GC", free5gc];
  return [document.auc_id === undefined ? "JSON" : "PyHSS", flat];
}

/** What is left out has Amarisoft's defaults: XOR, and an AMF of 9001. */
export function amarisoft(ue: Json): Reading {
  const algorithm = text(ue, "sim_algo") ?? "xor";
  const amf = number(ue, "amf") ?? 0x9001;
  if (ue.count === 1) take(ue, "count");
  if (ue.res_len === 8) take(ue, "res_len");
  const apns = listOf(ue.pdn_list)
    .sort((a, b) => Number(!!b.default) - Number(!!a.default))
    .map((pdn) => {
      take(pdn, "default");
      return defined({
        name: text(pdn, "access_point_name"),
        pdnType: pdnTypeNamed(text(pdn, "pdn_type")),
        address: text(pdn, "ipv4_addr"),
        ipv6Address: text(pdn, "ipv6_prefix"),
      });
    });
  const sqnHex = typeof ue.sqn === "string" ? text(ue, "sqn") : undefined;
  return {
    fields: { ...flat(ue).fields, algorithm, amf: amf.toString(16).padStart(4, "0"), sqnHex },
    profile: { apns: orNone(apns) },
  };
}

export function ueransim(ue: Json): Reading {
  const [slices, apns] = [new Map<string, Json>(), new Map<string, Json>()];
  function sliceOf(given: Json): Json {
    const slice = defined({ sst: number(given, "sst"), sd: number(given, "sd")?.toString(16).padStart(6, "0") });
    const id = JSON.stringify(slice);
    if (slice && !slices.has(id)) slices.set(id, slice);
    return slices.get(id);
  }
  for (const given of listOf(ue["default-nssai"])) sliceOf(given).default = true;
  for (const given of listOf(ue["configured-nssai"])) sliceOf(given);
  for (const session of listOf(ue.sessions).filter(({ apn }) => apn)) {
    const [name = "", slice] = [text(session, "apn"), sliceOf(session.slice)];
    if (!apns.has(name)) apns.set(name, defined({ name, pdnType: pdnTypeNamed(text(session, "type")) }));
    if (slice) slice.apns = [...new Set([...(slice.apns ?? []), name])];
  }
  // UERANSIM calls the value op even where it is OPc.
  const labelled =
    ue.opType === undefined && ue.supi === undefined ? {} : { opType: text(ue, "opType"), opValue: text(ue, "op") };
  return {
    fields: { ...flat(ue).fields, ...labelled },
    profile: { apns: orNone([...apns.values()]), slices: orNone([...slices.values()]) },
  };
}
