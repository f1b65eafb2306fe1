// Makes one program of each test file, in build/. Through tsx, every one would spend over a second on loading.
import { readdirSync, readFileSync, rmSync } from "node:fs";
import { join, relative, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { build, type Plugin } from "esbuild";

/** A module finds its neighbours as it would outside a bundle: a test in test/, and the product in dist/. */
const ownUrls: Plugin = {
  name: "own URLs",
  setup(bundler): void {
    bundler.onLoad({ filter: /\.ts$/ }, ({ path }) => {
      const place = relative(".", path).replace(/^src\b(.*)\.ts$/, "dist$1.js");
      const url = JSON.stringify(pathToFileURL(resolve(place)));
      return { loader: "ts", contents: readFileSync(path, "utf8").replaceAll("import.meta.url", url) };
    });
  },
};

const tests = readdirSync("test", { recursive: true, encoding: "utf8" })
  .filter((name) => name.endsWith(".test.ts"))
  .map((name) => join("test", name));

rmSync("build", { recursive: true, force: true });
await build({
  entryPoints: tests,
  outdir: "build",
  bundle: true,
  packages: "external",
  platform: "node",
  format: "esm",
  sourcemap: true,
  sourcesContent: false,
  logLevel: "error",
  plugins: [ownUrls],
});
