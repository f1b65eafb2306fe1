import type { VNode } from "preact";
import type { ImportResult } from "../types.ts";
import { number, plural, sentence } from "../words.ts";
import { Badge, Card, Figure } from "./layout.tsx";
import { Table } from "./table.tsx";

function Notes({ title, items }: { title: string; items: string[] }): VNode | null {
  if (items.length === 0) return null;
  return (
    <div class="notice warn">
      <strong>{title}</strong>
      <ul>
        {items.map((item) => (
          <li key={item}>{item}</li>
        ))}
      </ul>
    </div>
  );
}

function Effect({ change, newKey }: ImportResult["sample"][number]): VNode {
  if (change === "added") return <Badge tone="good">New</Badge>;
  if (change === "unchanged") return <Badge tone="plain">Unchanged</Badge>;
  return <Badge tone="warn">{newKey ? "New keys" : "Changed"}</Badge>;
}

export function ImportPreview({ of }: { of: ImportResult }): VNode {
  const effects = [
    of.newKeys > 0 && `The keys of ${plural(of.newKeys, "subscriber")} will be replaced.`,
    of.disabled > 0 && `The file disables ${plural(of.disabled, "subscriber")}.`,
    of.repeats > 0 && `Rows that repeat an earlier one: ${number(of.repeats)}.`,
  ].filter((each) => each !== false);
  return (
    <>
      <dl class="figures">
        <Figure label="New">{number(of.added)}</Figure>
        <Figure label="Changed">{number(of.updated)}</Figure>
        <Figure label="Unchanged">{number(of.unchanged)}</Figure>
        <Figure label="Left out">{number(of.skipped)}</Figure>
      </dl>
      <Notes title="Before you import" items={[...effects, ...of.warnings.map(sentence)]} />
      <Notes title="Columns and fields that will not be used" items={of.unused} />
      <Notes title="Rows that will be left out" items={of.problems} />
      <Card title={`First rows (format: ${of.format})`}>
        <Table<ImportResult["sample"][number]>
          rows={of.sample}
          id={({ imsi }) => imsi}
          empty="The file has no subscriber."
          columns={{
            IMSI: ({ imsi }) => imsi,
            Effect: (row) => <Effect {...row} />,
            ...(of.sample.some(({ group }) => group) && { Group: ({ group }) => group ?? "–" }),
            ...(of.sample.some(({ msisdn }) => msisdn) && { MSISDN: ({ msisdn }) => msisdn ?? "–" }),
          }}
        />
      </Card>
    </>
  );
}
