import assert from "node:assert/strict";

/** Checks what page/exercise.js reported about a valid fixture. */
export function assertReport(report, fixture) {
  // The report came through JSON, which drops the sign of zero.
  const verdict = JSON.parse(JSON.stringify(fixture.verdict));
  const outcome = { verdict, batch: [true, false, true], otherModel: "MODEL_MISMATCH" };
  assert.deepEqual(report, { main: outcome, worker: outcome });
}
