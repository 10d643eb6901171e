// Runs the worker's R function in webR. Each line of input is a request in base64, and each line of
// output its reply.
import { readFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { WebR } from "webr";

const r = new WebR({ interactive: false });
await r.init();
await r.FS.writeFile("/tmp/worker.R", readFileSync(process.argv[2]));
await r.evalRVoid('.answer <- eval(parse("/tmp/worker.R"), new.env(parent = baseenv()))');
for await (const line of createInterface({ input: process.stdin })) {
  await r.FS.writeFile("/tmp/request", new Uint8Array(Buffer.from(line, "base64")));
  await r.evalRVoid('writeBin(.answer(readBin("/tmp/request", "raw", file.size("/tmp/request"))), "/tmp/reply")');
  console.log(Buffer.from(await r.FS.readFile("/tmp/reply")).toString("base64"));
}
r.close();
