import { unknownSubscriber } from "../store/members.ts";
import { effectiveProfile } from "../subscription/defaults.ts";
import { checkProfile, faultsIn, type Profile } from "../subscription/profile.ts";
import { usingGroup, usingStore } from "./database.ts";
import type { DbOptions } from "./options.ts";
import { printJson } from "./output.ts";
import { readProfile } from "./profile-file.ts";

export interface ProfileOptions extends DbOptions {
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

export function changeSubscriberProfile(id: string, options: ProfileOptions): Promise<void> {
  return usingStore(options, async (store) => {
    const subscriber = await store.subscriber(id);
    if (!subscriber) throw unknownSubscriber(id);
    const inherited = subscriber.group && (await store.group(subscriber.group.gid))?.policy.profile;
    const profile = changed(subscriber.profile, inherited, options);
    if (profile !== subscriber.profile) await store.setProfile(id, profile);
    warnOf([...faultsIn(inherited, "group"), ...faultsIn(profile, "subscriber")]);
    await printJson(effectiveProfile(inherited, profile));
  });
}

export function changeGroupProfile(name: string, options: ProfileOptions): Promise<void> {
  return usingGroup(name, options, async (store, { gid, policy }) => {
    const profile = changed(policy.profile, undefined, options);
    if (profile !== policy.profile) await store.setPolicy(gid, { ...policy, profile });
    warnOf(faultsIn(profile, "group"));
    await printJson(effectiveProfile(profile));
  });
}
