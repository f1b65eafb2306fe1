import { readFileSync } from "node:fs";
import { type Command, InvalidArgumentError } from "commander";
import { MusterError, messageOf } from "../core/errors.ts";
import { unknownSubscriber } from "../store/members.ts";
import { effectiveProfile } from "../subscription/defaults.ts";
import { checkProfile, type Profile } from "../subscription/profile.ts";
import { dbCommand, usingGroup, usingStore } from "./database.ts";
import { type DbOptions, imsi, integer, list } from "./options.ts";
import { printJson } from "./output.ts";

interface ProfileOptions extends DbOptions {
  apn?: string[];
  pdnType?: string;
  qci?: number;
  priority?: number;
  ambr?: Profile["ambr"];
  msisdn?: string;
  file?: string;
  reset?: boolean;
}

const UNITS: Record<string, number> = { "": 1, k: 1e3, m: 1e6, g: 1e9 };

function ambr(text: string): Profile["ambr"] {
  const rates = text.split("/").map((part) => {
    const [, amount, unit = ""] = /^(\d+(?:\.\d+)?)([kmg]?)$/i.exec(part) ?? [];
    return Math.round(Number(amount) * (UNITS[unit.toLowerCase()] ?? 1));
  });
  const [uplink = 0, downlink = uplink] = rates;
  if (rates.length <= 2 && uplink > 0 && downlink > 0) return { uplink, downlink };
  throw new InvalidArgumentError("Give UPLINK/DOWNLINK in bits a second, such as 256k/1M.");
}

function readProfile(file: string): Profile {
  let parsed: unknown;
  try {
    parsed = JSON.parse(readFileSync(file, "utf8").replace(/^\uFEFF/, ""));
  } catch (error) {
    const cause = error instanceof SyntaxError ? "it is not JSON" : messageOf(error);
    throw new MusterError("invalid-input", `cannot read the profile ${file}: ${cause}`);
  }
  return checkProfile(parsed);
}

const defined = (values: object): object => Object.fromEntries(Object.entries(values).filter(([, value]) => value));

/** The same object where the options change nothing. */
function changed(
  own: Profile | undefined,
  inherited: Profile | undefined,
  options: ProfileOptions,
): Profile | undefined {
  const { apn, pdnType, qci, priority, ambr, msisdn, file, reset } = options;
  const base = file ? readProfile(file) : reset ? undefined : own;
  const current = effectiveProfile(inherited, base).apns;
  const named = apn?.map((name) => current.find((each) => each.name === name) ?? { name }) ?? current;
  const apns =
    (apn || pdnType || qci || priority) && named.map((each) => ({ ...each, ...defined({ pdnType, qci, priority }) }));
  return apns || ambr || msisdn ? checkProfile({ ...base, ...defined({ apns, ambr, msisdn }) }) : base;
}

function withProfileOptions(command: Command): Command {
  return command
    .option("--apn <names>", "the APNs, with commas between them; the first is the default", list)
    .option("--pdn-type <type>", "of every APN: ipv4, ipv6, ipv4v6, ipv4-or-ipv6 or non-ip")
    .option("--qci <n>", "of every APN", integer(1, 254))
    .option("--priority <n>", "the ARP priority level of every APN", integer(1, 15))
    .option("--ambr <up/down>", "the most bits a second, such as 256k/1M", ambr)
    .option("--file <json>", "replace the profile with this one")
    .option("--reset", "go back to what is inherited");
}

export function addSubscriberProfile(subscribers: Command): void {
  const command = dbCommand(subscribers, "profile", "show a subscriber's APNs, QoS and AMBR, or change them", [
    "muster subscribers profile 001010000000001 --db home.db --ambr 1M/10M --msisdn 15550100",
  ]);
  withProfileOptions(command.argument("<imsi>", "the subscriber", imsi))
    .option("--msisdn <digits>", "its telephone number")
    .action((id: string, options: ProfileOptions) =>
      usingStore(options, async (store) => {
        const subscriber = await store.subscriber(id);
        if (!subscriber) throw unknownSubscriber(id);
        const inherited = subscriber.group && (await store.group(subscriber.group.gid))?.policy.profile;
        const profile = changed(subscriber.profile, inherited, options);
        if (profile !== subscriber.profile) await store.setProfile(id, profile);
        await printJson(effectiveProfile(inherited, profile));
      }),
    );
}

export function addGroupProfile(groups: Command): void {
  const command = dbCommand(groups, "profile", "show the members' APNs, QoS and AMBR, or change them", [
    "muster groups profile meters --db home.db --apn meters,internet --qci 9 --ambr 256k/1M",
  ]);
  withProfileOptions(command.argument("<name>", "the group")).action((name: string, options: ProfileOptions) =>
    usingGroup(name, options, async (store, { gid, policy }) => {
      const profile = changed(policy.profile, undefined, options);
      if (profile !== policy.profile) await store.setPolicy(gid, { ...policy, profile });
      await printJson(effectiveProfile(profile));
    }),
  );
}
