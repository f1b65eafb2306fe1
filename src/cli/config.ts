import type { Command, Option } from "commander";
import { type ZodType, z } from "zod";
import { messageOf } from "../core/errors.ts";
import type { ConfigFile } from "../ops/config.ts";

function schemaOf(option: Option, file: ConfigFile): ZodType {
  if (/<(file|db)>/.test(option.flags)) return file.path;
  if (option.isBoolean()) return z.stringbool();
  return z.string().transform((text, context): unknown => {
    try {
      return option.parseArg ? option.parseArg(text, undefined) : text;
    } catch (error) {
      context.addIssue(messageOf(error));
      return z.NEVER;
    }
  });
}

/** A command's options, with its `--config` file beneath its flags. `extra` describes what only the file can say. */
export async function configured<T>(command: Command, extra: Record<string, ZodType> = {}): Promise<T> {
  const { config, ...given } = command.opts();
  if (config === undefined) return given as T;
  const file = (await import("../ops/config.ts")).configFile(config);
  const flags = command.options.filter((option) => option.attributeName() !== "config");
  const shape = {
    ...Object.fromEntries(flags.map((option) => [option.attributeName(), schemaOf(option, file)])),
    ...extra,
  };
  const explicit = Object.entries(given).filter(([name]) => command.getOptionValueSource(name) === "cli");
  return { ...given, ...file.read(z.strictObject(shape).partial()), ...Object.fromEntries(explicit) } as T;
}
