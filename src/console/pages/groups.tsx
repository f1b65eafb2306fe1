import type { VNode } from "preact";
import { call } from "../api.ts";
import { useResource } from "../hooks.ts";
import { Action } from "../parts/action.tsx";
import { Field, textIn } from "../parts/fields.tsx";
import { GroupLink, Loaded, Page } from "../parts/layout.tsx";
import { WeakestSite } from "../parts/sites.tsx";
import { Pager, Table } from "../parts/table.tsx";
import { go, link, type Route } from "../route.ts";
import type { Group, List } from "../types.ts";
import { duration, number } from "../words.ts";

const PAGE_SIZE = 20;

async function create(form: FormData): Promise<string> {
  const imsiPrefix = textIn(form, "prefix");
  const body = { name: textIn(form, "name"), members: imsiPrefix ? { imsiPrefix } : undefined };
  const { name } = await call<Group>("POST", "/groups", { body });
  go(link("group", { name }));
  return `Created ${name}.`;
}

export function Groups({ query }: Route): VNode {
  const groups = useResource<List<Group>>("/groups", 10);
  const from = Number(query.from) || 0;
  const to = from + PAGE_SIZE;
  const action = (
    <Action label="Create group" title="Create a group" confirm="Create" look="primary" run={create}>
      <Field label="Name" name="name" required />
      <Field
        label="Members' IMSIs start with"
        name="prefix"
        kind="digits"
        hint="Leave it empty to add members later."
      />
    </Action>
  );
  return (
    <Page title="Groups" actions={action}>
      <div class="card">
        <Loaded from={groups}>
          {({ items }) => (
            <>
              <Table
                rows={items.slice(from, to)}
                id={({ gid }) => gid}
                empty="No groups yet. A group's devices share a policy, and a site can let them in while home is out of reach."
                columns={{
                  Name: ({ name }) => <GroupLink name={name} />,
                  Members: ({ size }) => number(size),
                  "A grant lasts": ({ policy }) => duration(policy.grantSeconds),
                  "Without home": ({ name }) => <WeakestSite group={name} />,
                }}
              />
              <Pager
                first={from > 0 ? link("groups") : undefined}
                next={to < items.length ? link("groups", { from: to }) : undefined}
              />
            </>
          )}
        </Loaded>
      </div>
    </Page>
  );
}
