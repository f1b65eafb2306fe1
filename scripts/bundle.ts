// The last step of the build. The commands that only work on the database spend most of their time finding and loading
// some 400 modules, so they get a bundle, and those that read subscribers a smaller one without zod and the protocols.
// The servers and the lab run from the modules that tsc wrote.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import { setFlagsFromString } from "node:v8";
import { Script } from "node:vm";
import { build, type Metafile, type Plugin } from "esbuild";

const COMMANDS = ["subscribers", "groups", "grants", "keys", "deliveries", "db"];
const READING = ["list", "show", "events"];

/** Modules of Node's that few commands call. */
const LAZY = ["node:child_process", "node:stream/consumers", "node:zlib", "readline"];

/** A bundle comes with its compiled code. V8 turns down what another version of Node made, and compiles the source. */
const MAIN = `#!/usr/bin/env node
import { createRequire } from "node:module";

function load(filename) {
  const require = createRequire(import.meta.url);
  const lazily = (name) => new Proxy({}, { get: (_, key) => require(name)[key] });
  const read = (name) => require("node:fs").readFileSync(new URL(name, import.meta.url));
  const { Script } = require("node:vm");
  const script = new Script(read(filename).toString(), { filename, cachedData: read(filename + ".code") });
  const module = {};
  const lazy = ${JSON.stringify(LAZY)};
  script.runInThisContext()(module, (name) => (lazy.includes(name) ? lazily : require)(name), import.meta.url);
  return module.exports;
}

const [, , command, verb] = process.argv;
const reads = command === "subscribers" && ${JSON.stringify(READING)}.includes(verb);
const { main } = ${JSON.stringify(COMMANDS)}.includes(command)
  ? load(reads ? "reading.js" : "bundle.js")
  : await import("./program.js");
await main();
`;

/** The table library's pattern for emoji takes longer to compile than a table of plain text does to draw. */
const STRING_WIDTH = `module.exports = (text) => (/^[ -~]*$/.test(text) ? text.length : require("string-width")(text));`;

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
    bundler.onResolve({ filter: /^string-width$/, namespace: "file" }, ({ path, resolveDir }) => ({
      path,
      namespace: "quick",
      pluginData: resolveDir,
    }));
    bundler.onLoad({ filter: /./, namespace: "quick" }, ({ pluginData }) => ({
      contents: STRING_WIDTH,
      resolveDir: pluginData,
    }));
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

/** With every function, where V8 would leave each until its first call. */
function compiled(source: string): Buffer {
  setFlagsFromString("--no-lazy");
  const script = new Script(source);
  // The code is taken only by a process with the flags that stand when it is saved.
  setFlagsFromString("--lazy");
  return script.createCachedData();
}

async function bundle(name: string, takes: Takes): Promise<Metafile> {
  const outfile = `dist/cli/${name}.js`;
  const { metafile } = await build({
    entryPoints: ["src/cli/program.ts"],
    outfile,
    bundle: true,
    platform: "node",
    // Here, unlike in an ES module, a package outside the bundle is not loaded until it is needed.
    format: "cjs",
    external: ["libsql", "pg", "csv-parse", "iconv-lite", "saxes", "yaml", "yauzl"],
    define: { "import.meta.url": "bundleUrl" },
    supported: { "dynamic-import": false },
    banner: { js: '(function (module, require, bundleUrl) {"use strict";' },
    footer: { js: "})" },
    minifyWhitespace: true,
    metafile: true,
    logLevel: "warning",
    plugins: [trim(takes)],
  });
  writeFileSync(`${outfile}.code`, compiled(readFileSync(outfile, "utf8")));
  return metafile;
}

const whole = await bundle("bundle", (name, importer) => importer !== "program" || COMMANDS.includes(name));
await bundle("reading", (name) => name === "subscribers" || name === "postgres");
writeFileSync("dist/cli/bundle.licences.txt", licences(whole));
writeFileSync("dist/cli/main.js", MAIN);
