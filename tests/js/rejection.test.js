import assert from "node:assert/strict";
import { before, describe, test } from "node:test";
import { loadModel } from "artemis-verifier";
import { append, falsify, flipBit, spread, VALUES_OFFSET, withVersion } from "./support/damage.js";
import { SCHEMES, storedModel } from "./support/fixtures.js";

for (const scheme of SCHEMES) {
  describe(`rejections under ${scheme}`, () => {
    const { key, proof, trust, expected, verdict } = storedModel(scheme);
    let model;
    before(async () => {
      model = await loadModel(key, trust);
    });

    /** Returns the rejection, once the same instance has shown that it still accepts a good proof. */
    function reject(bytes, options = expected, label = "") {
      const result = model.verify(bytes, options);
      assert.equal(result.valid, false, `accepted ${label}`);
      assert.deepEqual(Object.keys(result), ["valid", "reason", "message"]);
      assert.deepEqual(model.verify(proof, expected), verdict);
      return result;
    }

    test("a flipped bit", () => {
      for (const [index, offset] of spread(proof.length, 48).entries()) {
        reject(flipBit(proof, offset, index % 8), expected, `a flip in byte ${offset}`);
      }
    });

    test("a proof cut short", () => {
      for (const length of [9, 10, VALUES_OFFSET, ...spread(proof.length, 8)]) {
        const { reason } = reject(proof.subarray(0, length), expected, `${length} bytes`);
        assert.equal(reason, "MALFORMED_PROOF");
      }
    });

    test("an extended proof", () => {
      for (const tail of [[0], [0xff], new Uint8Array(32), proof]) {
        assert.equal(reject(append(proof, tail)).reason, "MALFORMED_PROOF");
      }
    });

    test("a false opening", () => {
      assert.equal(reject(falsify(proof)).reason, "INVALID_PROOF");
    });

    test("another public value inside the proof", () => {
      const changed = flipBit(proof, VALUES_OFFSET, 1);
      assert.equal(reject(changed, { context: expected.context }).reason, "INVALID_PROOF");
    });

    test("another input than the caller sent", () => {
      const [{ name, values }] = verdict.inputs;
      const inputs = { [name]: values.toReversed().with(0, values[0] === 0 ? 0.5 : 0) };
      assert.equal(reject(proof, { ...expected, inputs }).reason, "INPUT_MISMATCH");
    });

    test("another context", () => {
      const context = `${expected.context ?? ""}!`;
      assert.equal(reject(proof, { ...expected, context }).reason, "INVALID_PROOF");
    });

    test("a proof for another model", () => {
      const other = storedModel(SCHEMES.find((name) => name !== scheme));
      assert.equal(reject(other.proof).reason, "MODEL_MISMATCH");
    });

    test("a newer format version", () => {
      const { reason, message } = reject(withVersion(proof, 258));
      assert.equal(reason, "UNSUPPORTED_VERSION");
      assert.match(message, /258/);
    });

    test("the key in place of the proof", () => {
      const { reason, message } = reject(key);
      assert.equal(reason, "MALFORMED_PROOF");
      assert.match(message, /key/);
    });

    test("a changed key", async () => {
      const code = /^(MODEL_MISMATCH|MALFORMED_KEY)$/;
      for (const offset of spread(key.length, 16)) {
        await assert.rejects(loadModel(flipBit(key, offset), trust), { code });
      }
      assert.deepEqual(model.verify(proof, expected), verdict);
    });
  });
}
