import type { VNode } from "preact";
import { useResource } from "../hooks.ts";
import { Ago, Card, Empty, Figure, Host, ImsiLink, Loaded, Page } from "../parts/layout.tsx";
import { Plot } from "../parts/plot.tsx";
import { Table } from "../parts/table.tsx";
import { link } from "../route.ts";
import type { Activity, Deliveries, Happening, List, Peer } from "../types.ts";
import { nodeKind, number, plural, sentence } from "../words.ts";

const SHOWN = 6;
const DELIVERIES: Record<string, string> = {
  cancel: "cancellation",
  profile: "profile change",
  roster: "group change",
};

function Trouble({ title, path, empty }: { title: string; path: string; empty: string }): VNode {
  const list = useResource<List<Omit<Happening, "what"> & { imsi: string; what?: string }>>(path, 5);
  function entries(items: NonNullable<typeof list.data>["items"]): VNode {
    return (
      <ul class="entries">
        {items.map(({ imsi, at, count, node, what }) => (
          <li key={imsi}>
            <div class="card-head">
              <ImsiLink imsi={imsi} />
              <small>
                {count > 1 && `${number(count)} times · `}
                <Ago at={at} />
              </small>
            </div>
            <p class="muted">
              {what
                ? sentence(what)
                : node && (
                    <>
                      Through <Host name={node} />
                    </>
                  )}
            </p>
          </li>
        ))}
      </ul>
    );
  }
  return (
    <Card title={title}>
      <Loaded from={list}>
        {({ items }) => (
          <>
            {items.length === 0 ? <Empty>{empty}</Empty> : entries(items.slice(0, SHOWN))}
            {items.length > SHOWN && (
              <details>
                <summary>{items.length - SHOWN} more</summary>
                {entries(items.slice(SHOWN))}
              </details>
            )}
          </>
        )}
      </Loaded>
    </Card>
  );
}

function Peers({ items }: List<Peer>): VNode {
  if (items.length === 0) return <Empty>No MME, edge or serving node is connected.</Empty>;
  return (
    <ul class="entries">
      {items.map(({ host, kind, address, since }) => (
        <li key={`${host} ${address}`}>
          <p>
            <Host name={host} />
          </p>
          <small>
            {nodeKind(kind)} at {address}
            {since && (
              <>
                {" "}
                · connected <Ago at={since} />
              </>
            )}
          </small>
        </li>
      ))}
    </ul>
  );
}

function Waiting({ items, reviews }: Deliveries): VNode {
  return (
    <>
      {reviews.length > 0 && (
        <p class="notice">Home is applying {plural(reviews.length, "new policy", "new policies")}.</p>
      )}
      <Table
        rows={items}
        id={({ node, kind }) => `${node} ${kind}`}
        empty="Nothing waits. Every node has heard of every change."
        columns={{
          Node: ({ node }) => <Host name={node} />,
          What: ({ kind, count, trouble }) => (
            <>
              {plural(count, DELIVERIES[kind] ?? kind)}
              {trouble && <p class="muted">{sentence(trouble)}</p>}
            </>
          ),
          Since: ({ since }) => <Ago at={since} />,
        }}
      />
    </>
  );
}

export function Overview(): VNode {
  const totals = useResource<{ subscribers: number; groups: number }>("/totals", 30).data;
  const activity = useResource<Activity>("/activity", 2);
  const peers = useResource<List<Peer>>("/peers", 5);
  const deliveries = useResource<Deliveries>("/deliveries", 5);
  const figure = (value: number | undefined): string => (value === undefined ? "–" : number(value));
  return (
    <Page title="Overview">
      {totals?.subscribers === 0 && (
        <p class="notice">
          Home has no subscribers yet. Start on the <a href={link("subscribers")}>subscribers page</a>.
        </p>
      )}
      <dl class="figures">
        <Figure label="Subscribers">{figure(totals?.subscribers)}</Figure>
        <Figure label="Groups">{figure(totals?.groups)}</Figure>
        <Figure label="Peers">{figure(peers.data?.items.length)}</Figure>
        <Figure label="To be delivered">
          {figure(deliveries.data?.items.reduce((sum, { count }) => sum + count, 0))}
        </Figure>
      </dl>
      <div class="columns">
        <Card title="Attaches">
          <Loaded from={activity}>{(data) => <Plot activity={data} of="attaches" />}</Loaded>
        </Card>
        <Card title="Refusals">
          <Loaded from={activity}>{(data) => <Plot activity={data} of="refusals" />}</Loaded>
        </Card>
        <Trouble title="Refused lately" path="/refusals" empty="No subscriber is being refused." />
        <Trouble title="Unknown IMSIs" path="/unknown-imsis" empty="No unknown device has tried lately." />
        <Card title="Peers">
          <Loaded from={peers}>{({ items }) => <Peers items={items} />}</Loaded>
        </Card>
        <Card title="Waiting to be delivered">
          <Loaded from={deliveries}>{(data) => <Waiting {...data} />}</Loaded>
        </Card>
      </div>
    </Page>
  );
}
