import type { VNode } from "preact";
import { call } from "../api.ts";
import { useResource } from "../hooks.ts";
import { Diagnosis, Timeline } from "../parts/history.tsx";
import { Ago, Badge, Card, Facts, GroupLink, Host, Loaded, Page } from "../parts/layout.tsx";
import { ProfileCard } from "../parts/profile.tsx";
import { AddSubscriber, ReplaceKeys, SubscriberActions } from "../parts/subscriber-actions.tsx";
import { State } from "../parts/subscriber-table.tsx";
import { go, link, type Route } from "../route.ts";
import type { History, NetworkNode, SubscriberDetail } from "../types.ts";
import { number, sentence } from "../words.ts";

const servedBy = ({ location, sessions }: SubscriberDetail): NetworkNode[] =>
  location && !location.purged ? [location, ...sessions] : sessions;

const nodes = (list: NetworkNode[]): VNode[] | false =>
  list.length > 0 &&
  list.map(({ host, plmn }) => (
    <p key={host + plmn}>
      <Host name={host} /> <span class="muted">in {plmn}</span>
    </p>
  ));

function Details({ of }: { of: SubscriberDetail }): VNode {
  const { imsi, group, location, holders, waiting } = of;
  return (
    <>
      <Card title="Where it is">
        <Facts
          of={{
            "Served by": nodes(servedBy(of)) || "No node",
            Registered: location && <Ago at={location.at} />,
            IMEI: location?.imei,
            Group: group ? <GroupLink name={group} /> : "None",
            "Grants held by": nodes(holders),
            "Yet to be told":
              waiting.length > 0 &&
              waiting.map(({ node, what, trouble }) => (
                <p key={node + what}>
                  <Host name={node} />: {what}. <span class="muted">{trouble && sentence(trouble)}</span>
                </p>
              )),
          }}
        />
      </Card>
      <ProfileCard
        profile={of.profile}
        owner="subscriber"
        save={(profile) => call("PATCH", `/subscribers/${imsi}`, { body: { profile } })}
      />
      <Card title="Card" actions={<ReplaceKeys of={of} />}>
        <Facts
          of={{
            Algorithm: of.algorithm.toUpperCase(),
            AMF: of.amf,
            "Sequence number": number(of.sqn),
            Keys: "Stored, and never shown",
          }}
        />
      </Card>
    </>
  );
}

export function SubscriberPage({ query: { imsi = "" } }: Route): VNode {
  const path = `/subscribers/${encodeURIComponent(imsi)}`;
  const subscriber = useResource<SubscriberDetail>(path, 2);
  const history = useResource<History>(`${path}/events`, 2);
  const { data } = subscriber;
  const unknown = subscriber.error?.status === 404;
  const leave = (action: string): void => {
    if (action === "remove") go(link("subscribers"));
  };
  return (
    <Page
      title={imsi || "Subscriber"}
      back={["Subscribers", "subscribers"]}
      badge={
        data ? (
          <State enabled={data.enabled} servedBy={servedBy(data)} />
        ) : (
          unknown && <Badge tone="warn">Not a subscriber</Badge>
        )
      }
      actions={data ? <SubscriberActions of={[data]} onDone={leave} /> : unknown && <AddSubscriber imsi={imsi} />}
    >
      <Diagnosis of={history.data?.diagnosis} />
      <div class={unknown ? "" : "columns"}>
        <Card title="History">
          <Loaded from={history}>{(events) => <Timeline {...events} />}</Loaded>
        </Card>
        {!unknown && (
          <div class="stack">
            <Loaded from={subscriber}>{(found) => <Details of={found} />}</Loaded>
          </div>
        )}
      </div>
    </Page>
  );
}
