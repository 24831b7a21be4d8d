// Runs in the page. The yardstick is mcl-wasm's time for a two-pairing check and a 100-point MSM.

const POINTS = 100;

/** Returns a function that does one yardstick of work. */
export async function loadYardstick() {
  const { mcl } = globalThis;
  await mcl.init(mcl.BN_SNARK1);
  const names = Array.from({ length: POINTS }, (_, index) => String(index));
  const points = names.map((name) => mcl.hashAndMapToG1(name));
  const scalars = names.map((name) => mcl.hashToFr(name));

  const [p, q] = [points[0], mcl.hashAndMapToG2("q")];
  const [scaledP, scaledQ] = [mcl.neg(mcl.mul(p, scalars[0])), mcl.mul(q, scalars[0])];
  return () => {
    const product = mcl.mul(mcl.millerLoop(scaledP, q), mcl.millerLoop(p, scaledQ));
    if (!mcl.finalExp(product).isOne()) throw new Error("mcl's pairing check failed");
    mcl.mulVec(points, scalars);
  };
}
