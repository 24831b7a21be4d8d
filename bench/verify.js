// Verifies one proof with the npm package, and prints how long loading the key and verifying took.
// Usage, after `cargo xtask pkg`: node verify.js KEY PROOF MODEL_ID [SRS_FINGERPRINT]

import { readFile } from "node:fs/promises";
import { loadModel } from "../pkg/src/index.js";

const [keyFile, proofFile, modelId, trustSrs] = process.argv.slice(2);
if (!keyFile || !proofFile || !modelId) {
  throw new Error("usage: node verify.js KEY PROOF MODEL_ID [SRS_FINGERPRINT]");
}
const [key, proof] = await Promise.all([readFile(keyFile), readFile(proofFile)]);

const start = performance.now();
const result = (await loadModel(key, { modelId, trustSrs })).verify(proof);
const seconds = (performance.now() - start) / 1000;
if (!result.valid) throw new Error(`The proof was rejected (${result.reason}): ${result.message}`);
console.log(JSON.stringify({ seconds }));
