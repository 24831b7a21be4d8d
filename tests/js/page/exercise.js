// Runs in a page, with or without a bundler. The `fixture` query parameter is a fixture's URL.

/** Tries each of the package's entry points, and logs the outcomes for the test to read. */
export async function report(entryPoints) {
  const folder = new URLSearchParams(location.search).get("fixture");
  const outcomes = {};
  for (const [name, entryPoint] of Object.entries(entryPoints)) {
    outcomes[name] = await exercise(entryPoint, folder).catch(({ code, message }) => ({
      code,
      message,
    }));
  }
  console.log(`report ${JSON.stringify(outcomes)}`);
}

export async function exercise({ loadModel, ArtemisError }, folder) {
  const key = await (await fetch(`${folder}model.key`)).arrayBuffer();
  const proof = await (await fetch(`${folder}proof.bin`)).arrayBuffer();
  const options = await (await fetch(`${folder}options.json`)).json();
  const { modelId, trustSrs, inputs, context } = options;

  const model = await loadModel(key, { modelId, trustSrs });
  const verdict = await model.verify(proof, { inputs, context });
  const good = { proof, inputs, context };
  const batch = await model.verifyBatch([good, { ...good, context: "another request" }, good]);
  model.free();

  const refusal = await loadModel(key, { modelId: "0".repeat(64), trustSrs }).catch((e) => e);
  const otherModel = refusal instanceof ArtemisError && refusal.code;
  return { verdict, batch: batch.map(({ valid }) => valid), otherModel };
}
