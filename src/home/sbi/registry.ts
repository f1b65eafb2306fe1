import { standardProtocol } from "../../protocols/registry.ts";
import { allowsNetwork } from "../../protocols/shared/group.ts";
import type { ProfileSource, Registry } from "../../sbi/registry.ts";
import { requireRadio } from "../../sbi/subscription-data.ts";
import { targetAt } from "../../store/notices.ts";
import type { Store } from "../../store/store.ts";
import { imeiIn } from "../../subscription/core-context.ts";
import { effectiveProfile } from "../../subscription/defaults.ts";
import { Happened } from "../../subscription/events.ts";
import { unknownSubscriber } from "../authentication.ts";
import type { Recorder } from "../history/recorder.ts";
import { requireAllowed } from "../policy.ts";
import type { Registrations } from "../registrations.ts";

export function homeProfiles(store: Store): ProfileSource {
  return async (imsi, plmns) => {
    const subscriber = await store.subscriber(imsi);
    if (!subscriber?.enabled) throw unknownSubscriber(imsi);
    const group = subscriber.group && (await store.group(subscriber.group.gid));
    if (group) {
      requireAllowed(group, standardProtocol, plmns?.find((plmn) => allowsNetwork(group.policy, plmn)) ?? plmns?.[0]);
    }
    return effectiveProfile(group?.policy.profile, subscriber.profile);
  };
}

export function homeRegistry(store: Store, registrations: Registrations, history: Recorder): Registry {
  return {
    async register(imsi, amf): Promise<boolean> {
      let isNew = true;
      const registration = { imsi, node: targetAt(amf.callback, amf.plmn), imei: imeiIn(amf.pei), amf };
      await registrations.register(registration, (profile, old): void => {
        requireRadio(profile, amf.ratType);
        isNew = !old?.core?.amf || !!old.purged;
      });
      return isNew;
    },
    presence: (imsi) => store.location(imsi),
    async amend(imsi, change): Promise<void> {
      const leftAt = await store.changeLocation(imsi, (found) => {
        const old = found?.location;
        const changed = change(old);
        if (!old || !changed) return { result: undefined };
        const { core, purged = false } = changed;
        const location = { ...old, core, purged, imei: imeiIn(core?.amf?.pei) ?? old.imei };
        return { result: purged && !old.purged ? old.host : undefined, location };
      });
      if (leftAt) history.note(imsi, Happened.detach, leftAt);
    },
  };
}
