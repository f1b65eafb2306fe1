// The `muster` command as a child of `muster demo`. It drains once its parent lets go of it, or dies.
process.once("disconnect", (): void => {
  process.kill(process.pid, "SIGTERM");
});
process.channel?.unref();
await import("./main.ts");
