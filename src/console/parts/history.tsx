import type { VNode } from "preact";
import type { History } from "../types.ts";
import { capital, number, sentence } from "../words.ts";
import { Ago, Badge, Empty, Host, type Tone } from "./layout.tsx";

const TONES: Record<string, Tone> = { attach: "good", refusal: "bad", resync: "warn", cancellation: "warn" };

export function Timeline({ items, diagnosis }: History): VNode {
  if (items.length === 0) return <Empty>Nothing yet. If the device is on, its requests are not reaching home.</Empty>;
  return (
    <ol class="entries timeline">
      {items.map(({ at, kind, count, node, what, advice }, index) => (
        <li key={index}>
          <Badge tone={TONES[kind] ?? (advice ? "warn" : "plain")}>{capital(kind)}</Badge>
          <div>
            <p>{sentence(what)}</p>
            {advice && advice !== diagnosis?.advice && <p class="advice">{sentence(advice)}</p>}
            <small>
              <Ago at={at} />
              {count > 1 && ` · ${number(count)} times`}
            </small>
            {node && (
              <p>
                <small>
                  <Host name={node} />
                </small>
              </p>
            )}
          </div>
        </li>
      ))}
    </ol>
  );
}

export function Diagnosis({ of }: { of: History["diagnosis"] }): VNode | null {
  if (!of) return null;
  return (
    <section class="notice warn" aria-label="Diagnosis">
      <strong>{sentence(of.what)}</strong>
      {of.advice && <p>{sentence(of.advice)}</p>}
    </section>
  );
}
