// Prints each change as a line of JSON, and resumes where it stopped.
// Usage: node watch.mjs [ADDRESS [CURSOR_FILE]]
import { existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";

const [address = "127.0.0.1:8080", cursorFile = "cursor.txt"] = process.argv.slice(2);

const includeDirs = [fileURLToPath(new URL("../../proto", import.meta.url))];
const protos = loadSync("cnf/v1/change_service.proto", { includeDirs, longs: String, enums: String, arrays: true });
const Client = grpc.makeClientConstructor(/** @type {grpc.ServiceDefinition} */ (protos["cnf.v1.ChangeService"]), "");
const gateway = new Client(address, grpc.credentials.createInsecure(), { "grpc.keepalive_time_ms": 30_000 });

/** @param {string} cursor */
function save(cursor) {
  writeFileSync(`${cursorFile}.partial`, cursor);
  renameSync(`${cursorFile}.partial`, cursorFile); // A crash leaves the old cursor or the new, never half.
}

for (;;) {
  const cursor = existsSync(cursorFile) ? readFileSync(cursorFile, "utf8") : "oldest";
  try {
    for await (const batch of gateway.watchChanges({ cursor, allowGaps: true })) {
      for (const change of batch.changes) {
        if (change.gap) console.error(`changes were missed: ${change.gap.reason}`);
        else console.log(JSON.stringify(change));
      }
      save(batch.nextCursor);
    }
  } catch (thrown) {
    const error = /** @type {grpc.ServiceError} */ (thrown);
    if (error.code === grpc.status.OUT_OF_RANGE) {
      // The cursor has expired, or is from another store.
      console.error(`changes were missed: ${error.metadata.get("cnf-reason")}`);
      save(String(error.metadata.get("cnf-resume-cursor")));
    } else if (error.code === grpc.status.UNAVAILABLE) {
      console.error(`trying again: ${error.details}`);
      await setTimeout(1000);
    } else throw error;
  }
}
