import type { ComponentChildren, VNode } from "preact";
import { Empty } from "./layout.tsx";

interface TableProps<Row> {
  rows: Row[];
  id(row: Row): string | number;
  /** By heading. On a phone each row becomes a block, with the first column as its title. */
  columns: Record<string, (row: Row) => ComponentChildren>;
  empty: ComponentChildren;
}

export function Table<Row>({ rows, id, columns, empty }: TableProps<Row>): VNode {
  if (rows.length === 0) return <Empty>{empty}</Empty>;
  return (
    <table class="folding">
      <thead>
        <tr>
          {Object.keys(columns).map((name) => (
            <th key={name} scope="col">
              {name}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows.map((row) => (
          <tr key={id(row)}>
            {Object.entries(columns).map(([name, cell]) => (
              <td key={name} data-label={name}>
                <div>{cell(row)}</div>
              </td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

/** The API pages forwards only, so the way back is the browser's. */
export function Pager({ first, next }: { first: string | undefined; next: string | undefined }): VNode | null {
  if (!first && !next) return null;
  return (
    <nav class="pager" aria-label="Pages">
      {first && (
        <a class="button" href={first}>
          First page
        </a>
      )}
      {next && (
        <a class="button" href={next}>
          Next page
        </a>
      )}
    </nav>
  );
}
