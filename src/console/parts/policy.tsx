import type { VNode } from "preact";
import { call, groupPath } from "../api.ts";
import { PROTOCOLS } from "../protocols.ts";
import type { Group, Policy } from "../types.ts";
import { duration, listOf, plural } from "../words.ts";
import { Action } from "./action.tsx";
import { Check, Field, numberIn, textIn } from "./fields.tsx";
import { Card, Facts } from "./layout.tsx";

const UNITS: [string, string][] = [
  ["86400", "days"],
  ["3600", "hours"],
  ["60", "minutes"],
  ["1", "seconds"],
];

function DurationField({ label, name, seconds }: { label: string; name: string; seconds: number }): VNode {
  const [unit = "1"] = UNITS.find(([size]) => seconds % Number(size) === 0) ?? [];
  return (
    <div class="pair">
      <Field label={label} name={name} kind="number" initial={seconds / Number(unit)} required />
      <Field label="Unit" name={`${name}Unit`} initial={unit} options={UNITS} />
    </div>
  );
}

const secondsIn = (form: FormData, name: string): number =>
  Math.round((numberIn(form, name) ?? 0) * (numberIn(form, `${name}Unit`) ?? 1));

const assignments = ({ settings }: Policy): string[] =>
  Object.entries(settings).flatMap(([protocol, values]) =>
    Object.entries(values).map(([name, value]) => `${protocol}.${name}=${value}`),
  );

function settingsIn(form: FormData): Policy["settings"] {
  const settings: Policy["settings"] = {};
  for (const assignment of listOf(textIn(form, "settings"))) {
    const [, protocol, name, text] = /^([a-z][\w-]*)\.(\w+)=(.+)$/.exec(assignment) ?? [];
    if (!protocol || !name || !text) throw new Error(`"${assignment}" is not of the form protocol.setting=value`);
    const value = /^(true|false|0|-?[1-9]\d*)$/.test(text) ? JSON.parse(text) : text;
    settings[protocol] = { ...settings[protocol], [name]: value };
  }
  return settings;
}

export function PolicyCard({ group: { name, policy } }: { group: Group }): VNode {
  const { protocols, servingNetworks, grantSeconds, prefetch = 0, rootSeconds = 90 * 86_400 } = policy;
  const offered = [...new Set([...PROTOCOLS, ...protocols])];
  async function save(form: FormData): Promise<string> {
    const before: Record<string, unknown> = {
      ...policy,
      protocols: offered.filter((each) => protocols.includes(each)),
      prefetch,
      rootSeconds,
    };
    const after = {
      protocols: form.getAll("protocols"),
      servingNetworks: listOf(textIn(form, "networks")),
      grantSeconds: secondsIn(form, "grant"),
      rootSeconds: secondsIn(form, "root"),
      prefetch: numberIn(form, "prefetch") ?? 0,
      settings: settingsIn(form),
    };
    // Only what was edited is sent, so that somebody else's change to another field stands.
    const edited = Object.entries(after).filter(
      ([field, value]) => JSON.stringify(value) !== JSON.stringify(before[field]),
    );
    if (edited.length === 0) return "Nothing was changed.";
    await call("PATCH", groupPath(name, "/policy"), { body: Object.fromEntries(edited) });
    return "The policy is saved.";
  }
  const edit = (
    <Action label="Edit policy" title="Edit the policy" confirm="Save" run={save}>
      <p class="muted">A stricter policy withdraws the grants and sessions that it no longer allows.</p>
      <fieldset>
        <legend>Protocols</legend>
        {offered.map((each) => (
          <Check key={each} name="protocols" value={each} initial={protocols.includes(each)}>
            {each}
          </Check>
        ))}
      </fieldset>
      <DurationField label="A grant lasts" name="grant" seconds={grantSeconds} />
      <DurationField label="An enrolment lasts" name="root" seconds={rootSeconds} />
      <div class="pair">
        <Field
          label="Serving networks"
          name="networks"
          initial={servingNetworks.join(", ")}
          hint="Such as 00101. Empty for any."
        />
        <Field
          label="Prefetch"
          name="prefetch"
          kind="number"
          initial={prefetch}
          hint="Vectors a device, at each edge."
        />
      </div>
      <Field
        label="Settings"
        name="settings"
        initial={assignments(policy).join(", ")}
        hint="Such as tree-aka.depth=3, with commas between them."
      />
    </Action>
  );
  return (
    <Card title="Policy" actions={edit}>
      <Facts
        of={{
          Protocols: protocols.map((each) => (
            <span key={each} class="tag">
              {each}
            </span>
          )),
          "Serving networks": servingNetworks.join(", ") || "Any",
          "A grant lasts": duration(grantSeconds, 4),
          "An enrolment lasts": duration(rootSeconds, 4),
          Prefetch: prefetch > 0 ? `${plural(prefetch, "vector")} a device` : "Off",
          Settings: assignments(policy).join(", "),
        }}
      />
    </Card>
  );
}
