import type { VNode } from "preact";
import { withQuery } from "../api.ts";
import { useResource } from "../hooks.ts";
import { Loaded, Page } from "../parts/layout.tsx";
import { Pager, Table } from "../parts/table.tsx";
import { link, type Route } from "../route.ts";
import type { Change, List } from "../types.ts";
import { capital, moment } from "../words.ts";

export function Changes({ query: { before } }: Route): VNode {
  const changes = useResource<List<Change, number>>(withQuery("/changes", { before, limit: 50 }), 5);
  return (
    <Page title="Changes">
      <div class="card">
        <Loaded from={changes}>
          {({ items, next }) => (
            <>
              <Table
                rows={items}
                id={({ id }) => id}
                empty="No change has been recorded yet."
                columns={{
                  What: ({ what }) => capital(what),
                  Who: ({ who, from }) => (
                    <>
                      {who} {from && <span class="muted">from {from}</span>}
                    </>
                  ),
                  When: ({ at }) => <time dateTime={new Date(at).toISOString()}>{moment(at)}</time>,
                }}
              />
              <Pager first={before && link("changes")} next={next ? link("changes", { before: next }) : undefined} />
            </>
          )}
        </Loaded>
      </div>
    </Page>
  );
}
