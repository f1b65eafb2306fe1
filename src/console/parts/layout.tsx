import type { ComponentChildren, VNode } from "preact";
import { useEffect } from "preact/hooks";
import type { Resource } from "../hooks.ts";
import { link } from "../route.ts";
import { ago, moment, sentence } from "../words.ts";

export interface Parent {
  children?: ComponentChildren;
}
export type Tone = "good" | "bad" | "warn" | "plain";

interface PageProps extends Parent {
  title: string;
  back?: [label: string, page: string];
  badge?: ComponentChildren;
  actions?: ComponentChildren;
}

export function Page({ title, back, badge, actions, children }: PageProps): VNode {
  useEffect(() => {
    document.title = `${title} · Muster`;
  }, [title]);
  return (
    <>
      {back && (
        <a class="back" href={link(back[1])}>
          {back[0]}
        </a>
      )}
      <div class="page-head">
        <h1>{title}</h1>
        {badge}
        <div class="actions">{actions}</div>
      </div>
      <div class="stack">{children}</div>
    </>
  );
}

export function Card({ title, actions, children }: Parent & { title: string; actions?: ComponentChildren }): VNode {
  return (
    <section class="card" aria-label={title}>
      <div class="card-head">
        <h2>{title}</h2>
        <div class="actions">{actions}</div>
      </div>
      {children}
    </section>
  );
}

export const Badge = ({ tone, children }: Parent & { tone: Tone }): VNode => (
  <span class={`badge ${tone}`}>{children}</span>
);
export const Empty = ({ children }: Parent): VNode => <p class="empty">{children}</p>;
export const Problem = ({ text }: { text: string }): VNode => (
  <p class="notice bad" role="alert">
    {sentence(text)}
  </p>
);

export const Ago = ({ at }: { at: number }): VNode => (
  <time dateTime={new Date(at).toISOString()} title={moment(at)}>
    {ago(at)}
  </time>
);

/** A node's name, with its long realm toned down, and broken only at its dots. */
export function Host({ name }: { name: string }): VNode {
  const [first, ...realm] = name.split(/(?=\.)/);
  if (/^[\d.:]+$/.test(name)) return <span>{name}</span>;
  return (
    <span>
      {first}
      <span class="realm">{realm.flatMap((label, at) => [<wbr key={at} />, label])}</span>
    </span>
  );
}

export const ImsiLink = ({ imsi }: { imsi: string }): VNode => (
  <a class="imsi" href={link("subscriber", { imsi })}>
    {imsi}
  </a>
);
export const GroupLink = ({ name }: { name: string }): VNode => <a href={link("group", { name })}>{name}</a>;

export function Loaded<Data>({
  from,
  children,
}: {
  from: Resource<Data>;
  children(data: Data): ComponentChildren;
}): VNode {
  const { data, error } = from;
  if (error?.status === 404) return <Empty>{sentence(error.message)}</Empty>;
  // That home does not answer is said once, at the top of the page.
  const problem = error && error.status !== 0 && <Problem text={error.message} />;
  return (
    <>
      {problem}
      {data ? children(data) : !problem && <p class="empty loading">{error ? "Waiting for home…" : "Loading…"}</p>}
    </>
  );
}

/** Names and values; those without a value are left out. */
export function Facts({ of }: { of: Record<string, ComponentChildren> }): VNode {
  return (
    <dl class="facts">
      {Object.entries(of)
        .filter(([, value]) => value || value === 0)
        .map(([name, value]) => (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ))}
    </dl>
  );
}

export function Figure({ label, children }: Parent & { label: string }): VNode {
  return (
    <div class="figure">
      <dt>{label}</dt>
      <dd>{children}</dd>
    </div>
  );
}
