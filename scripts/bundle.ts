// The last step of the build. The commands that only work on the database spend most of their time finding and loading
// some 400 modules, so they get one bundle. The servers and the lab run from the modules that tsc wrote.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { build, type Metafile, type Plugin } from "esbuild";

const COMMANDS = ["subscribers", "groups", "grants", "keys", "deliveries", "db"];

const MAIN = `#!/usr/bin/env node
const bundled = ${JSON.stringify(COMMANDS)}.includes(process.argv[2]);
const { main } = bundled
  ? (await import("node:module")).createRequire(import.meta.url)("./bundle.cjs")
  : await import("./program.js");
await main();
`;

const trim: Plugin = {
  name: "trim",
  setup(bundler): void {
    bundler.onResolve({ filter: /^\.\/\w+\.ts$/ }, ({ path, importer, kind }) => {
      const isCommand = kind === "dynamic-import" && importer.endsWith("program.ts");
      return isCommand && !COMMANDS.includes(path.slice(2, -3)) ? { external: true } : undefined;
    });
    // As a namespace, zod leaves behind what is not used, such as its messages in fifty languages.
    bundler.onLoad({ filter: /\.ts$/ }, ({ path }) => ({
      loader: "ts",
      contents: readFileSync(path, "utf8").replace('import { z } from "zod"', 'import * as z from "zod"'),
    }));
  },
};

function licences({ inputs }: Metafile): string {
  const folders = Object.keys(inputs).flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []);
  const texts = [...new Set(folders)].map((folder) => {
    const file = readdirSync(folder).find((name) => /^licen[cs]e/i.test(name));
    if (!file) throw new Error(`${folder} has no licence file to ship with the bundle`);
    return `${folder.split("node_modules/").at(-1)}\n\n${readFileSync(`${folder}/${file}`, "utf8")}`;
  });
  return texts.join("\n\n");
}

const { metafile } = await build({
  entryPoints: ["src/cli/program.ts"],
  outfile: "dist/cli/bundle.cjs",
  bundle: true,
  platform: "node",
  // Here, unlike in an ES module, a package outside the bundle is not loaded until it is needed.
  format: "cjs",
  external: ["libsql", "pg", "csv-parse", "iconv-lite", "saxes", "yaml", "yauzl"],
  define: { "import.meta.url": "bundleUrl" },
  banner: { js: '"use strict";const bundleUrl = require("node:url").pathToFileURL(__filename).href;' },
  minifyWhitespace: true,
  metafile: true,
  logLevel: "warning",
  plugins: [trim],
});
writeFileSync("dist/cli/bundle.licences.txt", licences(metafile));
writeFileSync("dist/cli/main.js", MAIN);
