import type { VNode } from "preact";
import { call, groupPath, withQuery } from "../api.ts";
import { useResource } from "../hooks.ts";
import { Action } from "../parts/action.tsx";
import { Field, textIn } from "../parts/fields.tsx";
import { Badge, Card, Empty, Loaded, Page } from "../parts/layout.tsx";
import { PolicyCard } from "../parts/policy.tsx";
import { ProfileCard } from "../parts/profile.tsx";
import { Sites } from "../parts/sites.tsx";
import { SubscriberTable } from "../parts/subscriber-table.tsx";
import { go, link, type Route } from "../route.ts";
import type { Group, List, Subscriber } from "../types.ts";
import { listOf, plural } from "../words.ts";

const SHOWN = 10;

function ChangeMembers({ name, verb }: { name: string; verb: "add" | "remove" }): VNode {
  const [label, past] = verb === "add" ? ["Add members", "Added"] : ["Take out members", "Took out"];
  async function run(form: FormData): Promise<string> {
    const [imsiPrefix, imsis] = [textIn(form, "prefix"), listOf(textIn(form, "imsis"))];
    if (Boolean(imsiPrefix) === imsis.length > 0) throw new Error("give either a list of IMSIs or how they start");
    const body = imsiPrefix ? { imsiPrefix } : { imsis };
    const { changed } = await call<{ changed: number }>("POST", groupPath(name, `/${verb}`), { body });
    return `${past} ${plural(changed, "member")}.`;
  }
  return (
    <Action label={label} title={label} run={run}>
      {verb === "remove" && <p class="muted">They stay subscribers.</p>}
      <Field label="IMSIs" name="imsis" kind="lines" hint="One on each line." />
      <Field label="Or all IMSIs that start with" name="prefix" kind="digits" />
    </Action>
  );
}

function Members({ name }: { name: string }): VNode {
  const members = useResource<List<Subscriber, string>>(withQuery("/subscribers", { group: name, limit: SHOWN }), 5);
  return (
    <Card
      title="Members"
      actions={
        <>
          <ChangeMembers name={name} verb="add" />
          <ChangeMembers name={name} verb="remove" />
        </>
      }
    >
      <Loaded from={members}>
        {({ items, next }) => (
          <>
            {items.length > 0 ? <SubscriberTable items={items} /> : <Empty>No members yet.</Empty>}
            {next && (
              <p class="pager">
                <a class="button" href={link("subscribers", { group: name })}>
                  All members
                </a>
              </p>
            )}
          </>
        )}
      </Loaded>
    </Card>
  );
}

function GroupActions({ name }: { name: string }): VNode {
  async function remove(): Promise<string> {
    await call("DELETE", groupPath(name));
    go(link("groups"));
    return `Deleted ${name}.`;
  }
  return (
    <>
      <Action
        label="Rekey"
        title={`Renew the keys of ${name}?`}
        run={() => call("POST", groupPath(name, "/rekey")).then(() => "The group's keys are renewed.")}
      >
        <p>Grants that rest on the old keys are withdrawn, and sites must fetch new ones from home.</p>
      </Action>
      <Action label="Delete" title={`Delete ${name}?`} look="danger" run={remove}>
        <p>Its members stay subscribers, but their group credentials stop working. This cannot be undone.</p>
      </Action>
    </>
  );
}

export function GroupPage({ query: { name = "" } }: Route): VNode {
  const group = useResource<Group>(groupPath(name), 5);
  const { data } = group;
  return (
    <Page
      title={name || "Group"}
      back={["Groups", "groups"]}
      actions={data && <GroupActions name={name} />}
      badge={data && <Badge tone="plain">{plural(data.size, "enabled member")}</Badge>}
    >
      <Loaded from={group}>
        {(found) => (
          <>
            <Sites group={found} />
            <div class="columns">
              <PolicyCard group={found} />
              <ProfileCard
                profile={found.policy.profile}
                owner="group"
                save={(profile) => call("PATCH", groupPath(name, "/policy"), { body: { profile } })}
              />
            </div>
            <Members name={name} />
          </>
        )}
      </Loaded>
    </Page>
  );
}
