import type { Subject } from "../lab/report/study.ts";
import { writeTextFile } from "./output.ts";
import { type Progress, progress } from "./progress.ts";

/** Fails at once if the page cannot be written, so that no run is wasted. Returns what measures and writes it. */
export async function openReport(path: string): Promise<(subject: Subject) => Promise<void>> {
  await writeTextFile(path, "", "a");
  return async (subject): Promise<void> => {
    const { study } = await import("../lab/report/study.ts");
    const { renderPage } = await import("../lab/report/page.ts");
    const { toCsv } = await import("../lab/report/csv.ts");
    process.stderr.write("\nFor the report: other fleets, the papers' settings and the audit, in simulation\n");
    let shown: Progress | undefined;
    const data = await study(subject, (done, total): void => {
      shown ??= progress("report", total);
      shown.update(done);
    }).finally(() => shown?.stop());
    const stem = `${path.replace(/\.html?$/i, "")}.data`;
    await writeTextFile(path, await renderPage(data));
    await writeTextFile(`${stem}.json`, `${JSON.stringify(data)}\n`);
    await writeTextFile(`${stem}.csv`, toCsv(data));
    process.stderr.write(`Wrote ${path}, with its data in ${stem}.json and ${stem}.csv\n`);
  };
}
