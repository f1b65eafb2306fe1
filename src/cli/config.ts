import type { Command, Option } from "commander";
import { type ZodType, z } from "zod";
import { messageOf } from "../core/errors.ts";
import type { ConfigFile } from "../ops/config.ts";

function schemaOf(option: Option, file: ConfigFile): ZodType {
  if (/<(file|db)>/.test(option.flags)) return file.path;
  if (option.isBoolean() || option.negate) return z.stringbool();
  if (option.variadic) return z.union([z.array(z.string()), z.string().transform((text) => [text])]);
  // A YAML list stands for a flag's items between commas.
  const text = z.union([z.string(), z.array(z.string()).transform((items) => items.join())], "give a value");
  return (option.flags.includes(",") ? text : z.string()).transform((text, context): unknown => {
    try {
      return option.parseArg ? option.parseArg(text, undefined) : text;
    } catch (error) {
      context.addIssue(messageOf(error));
      return z.NEVER;
    }
  });
}

/** A command's options, with those of a YAML file beneath its flags. `extra` describes what only the file can say. */
export async function withFile<T>(
  command: Command,
  path: string,
  flags: readonly Option[],
  extra: Record<string, ZodType>,
): Promise<T> {
  const given = command.opts();
  const file = (await import("../ops/config.ts")).configFile(path);
  const shape = {
    ...Object.fromEntries(flags.map((option) => [option.attributeName(), schemaOf(option, file)])),
    ...extra,
  };
  const explicit = Object.entries(given).filter(([name]) => command.getOptionValueSource(name) === "cli");
  return { ...given, ...file.read(z.strictObject(shape).partial()), ...Object.fromEntries(explicit) } as T;
}

/** A server's options, with its `--config` file. */
export async function configured<T>(command: Command, extra: Record<string, ZodType> = {}): Promise<T> {
  const { config, ...given } = command.opts();
  const flags = command.options.filter((option) => option.attributeName() !== "config");
  return config === undefined ? (given as T) : withFile(command, config, flags, extra);
}
