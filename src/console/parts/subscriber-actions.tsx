import type { VNode } from "preact";
import { type ApiError, call, groupPath } from "../api.ts";
import { useResource } from "../hooks.ts";
import { go, link } from "../route.ts";
import type { Group, List, Subscriber } from "../types.ts";
import { plural } from "../words.ts";
import { Action } from "./action.tsx";
import { Field, numberIn, textIn } from "./fields.tsx";

function KeyFields({ of }: { of?: Subscriber }): VNode {
  return (
    <>
      <Field label="K" name="k" kind="secret" required hint="In hex. Keys are never shown again." />
      <div class="pair">
        <Field label="Operator key" name="operator" kind="secret" required />
        <Field
          label="Kind of operator key"
          name="operatorKind"
          options={[
            ["opc", "OPc or TOPc"],
            ["op", "OP or TOP"],
          ]}
        />
        <Field
          label="Algorithm"
          name="algorithm"
          initial={of?.algorithm}
          options={[
            ["milenage", "MILENAGE"],
            ["tuak", "TUAK"],
          ]}
        />
        <Field label="AMF" name="amf" initial={of?.amf ?? "8000"} />
      </div>
      <Field label="Sequence number" name="sqn" kind="number" hint="In decimal. Leave it empty for a new card." />
    </>
  );
}

function putKeys(imsi: string, form: FormData): Promise<unknown> {
  const body = {
    algorithm: textIn(form, "algorithm"),
    k: textIn(form, "k"),
    [textIn(form, "operatorKind")]: textIn(form, "operator"),
    amf: textIn(form, "amf") || undefined,
    sqn: numberIn(form, "sqn"),
  };
  return call("PUT", `/subscribers/${imsi}`, { body });
}

function GroupField({ initial }: { initial?: string | null }): VNode {
  const names = useResource<List<Group>>("/groups", 60).data?.items.map(({ name }) => name);
  const options = (names ?? (initial ? [initial] : [])).map((name): [string, string] => [name, name]);
  return <Field label="Group" name="group" initial={initial} options={[["", "No group"], ...options]} />;
}

async function move(subscribers: Pick<Subscriber, "imsi" | "group">[], form: FormData): Promise<void> {
  const to = String(form.get("group") ?? "");
  const moving = subscribers.filter(({ group }) => (group ?? "") !== to);
  for (const from of new Set(moving.map(({ group }) => group))) {
    const imsis = moving.filter(({ group }) => group === from).map(({ imsi }) => imsi);
    if (from) await call("POST", groupPath(from, "/remove"), { body: { imsis } });
    if (to) await call("POST", groupPath(to, "/add"), { body: { imsis } });
  }
}

export function AddSubscriber({ imsi: initial }: { imsi?: string }): VNode {
  async function add(form: FormData): Promise<string> {
    const imsi = textIn(form, "imsi");
    if (!/^\d{6,15}$/.test(imsi)) throw new Error("an IMSI has 6 to 15 digits");
    // The same route replaces keys, which a mistyped IMSI must not do.
    const known = await call("GET", `/subscribers/${imsi}`).catch((error: ApiError) => {
      if (error.status !== 404) throw error;
    });
    if (known) throw new Error(`${imsi} is a subscriber already; open it to replace its keys`);
    await putKeys(imsi, form);
    await move([{ imsi, group: null }], form);
    go(link("subscriber", { imsi }));
    return `Added ${imsi}.`;
  }
  return (
    <Action label="Add subscriber" title="Add a subscriber" confirm="Add" look="primary" run={add}>
      <div class="pair">
        <Field label="IMSI" name="imsi" kind="digits" initial={initial} required />
        <GroupField />
      </div>
      <KeyFields />
    </Action>
  );
}

export function ReplaceKeys({ of }: { of: Subscriber }): VNode {
  return (
    <Action
      label="Replace keys"
      title={`Replace the keys of ${of.imsi}`}
      run={(form) => putKeys(of.imsi, form).then(() => "The keys are replaced.")}
    >
      <p class="muted">The old keys are lost, and the device must attach again.</p>
      <KeyFields of={of} />
    </Action>
  );
}

const VERBS = {
  enable: ["Enable", "Enabled", "A device that is enabled may attach again."],
  disable: [
    "Disable",
    "Disabled",
    "A device that is disabled is detached, and refused until you enable it. Its keys are kept.",
  ],
  remove: [
    "Remove",
    "Removed",
    "A device that is removed is detached, and its keys are deleted. This cannot be undone.",
  ],
} as const;

/** What can be done to one subscriber or to many. */
export function SubscriberActions({ of, onDone }: { of: Subscriber[]; onDone(action: string): void }): VNode {
  const imsis = of.map(({ imsi }) => imsi);
  const whom = imsis.length === 1 ? imsis[0] : plural(imsis.length, "subscriber");
  function batch(action: keyof typeof VERBS): VNode {
    const [label, past, effect] = VERBS[action];
    async function run(): Promise<string> {
      type Reply = { failed: { imsi: string; message: string }[] };
      const { failed } = await call<Reply>("POST", "/subscribers/batch", { body: { imsis, action } });
      const causes = failed.map(({ imsi, message }) => `${imsi}: ${message}`).join("; ");
      if (causes) throw new Error(`${failed.length} of ${imsis.length} failed. ${causes}`);
      onDone(action);
      return `${past} ${whom}.`;
    }
    return (
      <Action label={label} title={`${label} ${whom}?`} look={action === "remove" ? "danger" : undefined} run={run}>
        <p>{effect}</p>
      </Action>
    );
  }
  async function regroup(form: FormData): Promise<string> {
    await move(of, form);
    onDone("move");
    return `Changed the group of ${whom}.`;
  }
  const enabled = of.filter((each) => each.enabled).length;
  return (
    <>
      <Action label="Change group" title={`Change the group of ${whom}`} run={regroup}>
        <GroupField initial={of[0]?.group} />
        <p class="muted">A device needs its new group's credentials before it can use a group protocol.</p>
      </Action>
      {enabled > 0 && enabled < of.length && batch("enable")}
      {batch(enabled > 0 ? "disable" : "enable")}
      {batch("remove")}
    </>
  );
}
