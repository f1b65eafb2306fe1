import type { VNode } from "preact";
import type { Profile } from "../types.ts";
import { duration, listOf } from "../words.ts";
import { Action } from "./action.tsx";
import { Field, numberIn, textIn } from "./fields.tsx";
import { Card, Empty, Facts } from "./layout.tsx";

const MEGA = 1e6;
const apnNames = ({ apns = [] }: Profile): string => apns.map(({ name }) => name).join(", ");

/** What has no field of its own in the form. */
function restOf({ apns, ambr, msisdn, periodicTauSeconds, activeTimeSeconds, ...rest }: Profile): Profile {
  return apns?.some((apn) => Object.keys(apn).length > 1) ? { apns, ...rest } : rest;
}

function restIn(form: FormData): Profile {
  try {
    const rest = JSON.parse(textIn(form, "rest") || "{}");
    if (rest?.constructor === Object) return rest;
  } catch {}
  throw new Error('the other fields must be a JSON object, such as {"radioTypes": ["nb-iot"]}');
}

function profileIn(form: FormData, before: Profile): Profile {
  const rest = restIn(form);
  const [uplink, downlink] = [numberIn(form, "uplink"), numberIn(form, "downlink")];
  if ((uplink === undefined) !== (downlink === undefined)) throw new Error("give both uplink and downlink, or neither");
  const named = listOf(textIn(form, "apns")).map((name) => rest.apns?.find((apn) => apn.name === name) ?? { name });
  const apns = rest.apns && textIn(form, "apns") === apnNames(before) ? rest.apns : named;
  return {
    ...rest,
    apns: apns.length > 0 ? apns : undefined,
    ambr:
      uplink === undefined
        ? rest.ambr
        : { uplink: Math.round(uplink * MEGA), downlink: Math.round((downlink ?? 0) * MEGA) },
    msisdn: textIn(form, "msisdn") || rest.msisdn,
    periodicTauSeconds: numberIn(form, "tau") ?? rest.periodicTauSeconds,
    activeTimeSeconds: numberIn(form, "active") ?? rest.activeTimeSeconds,
  };
}

interface ProfileProps {
  profile: Profile | undefined;
  owner: "subscriber" | "group";
  save(profile: Profile): Promise<unknown>;
}

export function ProfileCard({ profile = {}, owner, save }: ProfileProps): VNode {
  const { ambr, msisdn, periodicTauSeconds: tau, activeTimeSeconds: active } = profile;
  const rest = Object.keys(restOf(profile)).length > 0 ? JSON.stringify(restOf(profile), null, 2) : "";
  const fallback = owner === "group" ? "the defaults" : "its group's profile, or the defaults";
  const edit = (
    <Action
      label="Edit profile"
      title="Edit the profile"
      confirm="Save"
      run={(form) => save(profileIn(form, profile)).then(() => "The profile is saved.")}
    >
      <p class="muted">What you leave empty comes from {fallback}.</p>
      <Field
        label="APNs"
        name="apns"
        initial={apnNames(profile)}
        hint="With commas between them. The first is the default."
      />
      <div class="pair">
        <Field label="Uplink, Mbit/s" name="uplink" kind="number" initial={ambr && ambr.uplink / MEGA} />
        <Field label="Downlink, Mbit/s" name="downlink" kind="number" initial={ambr && ambr.downlink / MEGA} />
        <Field label="Periodic update, s" name="tau" kind="number" initial={tau} />
        <Field label="Active time, s" name="active" kind="number" initial={active} />
      </div>
      {owner === "subscriber" && <Field label="MSISDN" name="msisdn" kind="digits" initial={msisdn} />}
      <Field
        label="Other fields, as JSON"
        name="rest"
        kind="lines"
        initial={rest}
        hint="Such as edrx, radioTypes, slices, or apns with QoS and addresses."
      />
    </Action>
  );
  return (
    <Card title="Profile" actions={edit}>
      {Object.keys(profile).length === 0 ? (
        <Empty>None of its own. It uses {fallback}.</Empty>
      ) : (
        <Facts
          of={{
            APNs: apnNames(profile),
            "Bit rate": ambr && `${ambr.uplink / MEGA} Mbit/s up, ${ambr.downlink / MEGA} Mbit/s down`,
            MSISDN: msisdn,
            "Periodic update": tau && duration(tau, 4),
            "Active time": active !== undefined && duration(active, 4),
            "Other fields": rest && <pre>{rest}</pre>,
          }}
        />
      )}
    </Card>
  );
}
