// The last step of the build. The commands that only work on the database spend most of their time finding and loading
// some 400 modules, so they get a bundle, and those that read subscribers a smaller one without zod and the protocols.
// The servers and the lab run from the modules that tsc wrote.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import { build, type Metafile, type Plugin } from "esbuild";

const COMMANDS = ["subscribers", "groups", "grants", "keys", "deliveries", "db"];
const READING = ["list", "show", "events"];

const MAIN = `#!/usr/bin/env node
import { createRequire } from "node:module";
const [, , command, verb] = process.argv;
const reads = command === "subscribers" && ${JSON.stringify(READING)}.includes(verb);
const { main } = ${JSON.stringify(COMMANDS)}.includes(command)
  ? createRequire(import.meta.url)(reads ? "./reading.cjs" : "./bundle.cjs")
  : await import("./program.js");
await main();
`;

/** Whether a module that is imported only when needed goes into the bundle. */
type Takes = (name: string, importer: string) => boolean;

const trim = (takes: Takes): Plugin => ({
  name: "trim",
  setup(bundler): void {
    bundler.onResolve({ filter: /\.ts$/ }, ({ path, importer, kind }) =>
      kind === "dynamic-import" && !takes(basename(path, ".ts"), basename(importer, ".ts"))
        ? { external: true }
        : undefined,
    );
    // As a namespace, zod leaves behind what is not used, such as its messages in fifty languages.
    bundler.onLoad({ filter: /\.ts$/ }, ({ path }) => ({
      loader: "ts",
      contents: readFileSync(path, "utf8").replace('import { z } from "zod"', 'import * as z from "zod"'),
    }));
  },
});

function licences({ inputs }: Metafile): string {
  const folders = Object.keys(inputs).flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []);
  const texts = [...new Set(folders)].map((folder) => {
    const file = readdirSync(folder).find((name) => /^licen[cs]e/i.test(name));
    if (!file) throw new Error(`${folder} has no licence file to ship with the bundle`);
    return `${folder.split("node_modules/").at(-1)}\n\n${readFileSync(`${folder}/${file}`, "utf8")}`;
  });
  return texts.join("\n\n");
}

async function bundle(name: string, takes: Takes): Promise<Metafile> {
  const { metafile } = await build({
    entryPoints: ["src/cli/program.ts"],
    outfile: `dist/cli/${name}.cjs`,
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
    plugins: [trim(takes)],
  });
  return metafile;
}

const whole = await bundle("bundle", (name, importer) => importer !== "program" || COMMANDS.includes(name));
await bundle("reading", (name) => name === "subscribers" || name === "postgres");
writeFileSync("dist/cli/bundle.licences.txt", licences(whole));
writeFileSync("dist/cli/main.js", MAIN);
