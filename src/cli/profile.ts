import { type Command, InvalidArgumentError } from "commander";
import { unknownSubscriber } from "../store/members.ts";
import { effectiveProfile } from "../subscription/defaults.ts";
import { checkProfile, faultsIn, type Profile } from "../subscription/profile.ts";
import { RADIO_TYPES } from "../subscription/radio.ts";
import { dbCommand, usingGroup, usingStore } from "./database.ts";
import { type DbOptions, imsi, integer, list } from "./options.ts";
import { printJson } from "./output.ts";
import { readProfile } from "./profile-file.ts";

interface ProfileOptions extends DbOptions {
  apn?: string[];
  pdnType?: string;
  qci?: number;
  priority?: number;
  ambr?: Profile["ambr"];
  msisdn?: string;
  radioTypes?: string[];
  activeTime?: number;
  periodicTau?: number;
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

const defined = (values: object): object =>
  Object.fromEntries(Object.entries(values).filter(([, value]) => value !== undefined));

function warnOf(faults: readonly string[]): void {
  for (const cause of faults) console.error(`warning: ${cause}`);
}

/** The same object where the options change nothing. */
function changed(
  own: Profile | undefined,
  inherited: Profile | undefined,
  options: ProfileOptions,
): Profile | undefined {
  const { apn, pdnType, qci, priority, ambr, msisdn, radioTypes, file, reset } = options;
  const base = file ? readProfile(file) : reset ? undefined : own;
  const current = effectiveProfile(inherited, base).apns;
  const named = apn?.map((name) => current.find((each) => each.name === name) ?? { name }) ?? current;
  const apns =
    (apn || pdnType || qci || priority) && named.map((each) => ({ ...each, ...defined({ pdnType, qci, priority }) }));
  const timers = { activeTimeSeconds: options.activeTime, periodicTauSeconds: options.periodicTau };
  const fields = defined({ apns, ambr, msisdn, radioTypes, ...timers });
  return Object.keys(fields).length > 0 ? checkProfile({ ...base, ...fields }) : base;
}

function withProfileOptions(command: Command): Command {
  return command
    .option("--apn <names>", "the APNs, with commas between them; the first is the default", list)
    .option("--pdn-type <type>", "of every APN: ipv4, ipv6, ipv4v6, ipv4-or-ipv6 or non-ip")
    .option("--qci <n>", "of every APN", integer(1, 254))
    .option("--priority <n>", "the ARP priority level of every APN", integer(1, 15))
    .option("--ambr <up/down>", "the most bits a second, such as 256k/1M", ambr)
    .option("--radio-types <types>", `those that it may use, of ${RADIO_TYPES.join(", ")}`, list)
    .option("--periodic-tau <seconds>", "how often an idle device reports", integer(1, 2 ** 32 - 1))
    .option("--active-time <seconds>", "how long it stays reachable before power saving", integer(0, 2 ** 32 - 1))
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
        warnOf([...faultsIn(inherited, "group"), ...faultsIn(profile, "subscriber")]);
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
      warnOf(faultsIn(profile, "group"));
      await printJson(effectiveProfile(profile));
    }),
  );
}
