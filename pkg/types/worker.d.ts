import type { BatchItem, Bytes, Expected, KeyInfo, LoadOptions, Verdict } from "./index.js";

export { ArtemisError } from "./index.js";

/** A model whose checks run in a worker of its own, one after another. */
export interface WorkerModel<Value = number> extends KeyInfo {
  /** As `Model.verify`. Errors reject the promise. */
  verify(proof: Bytes, expected?: Expected): Promise<Verdict<Value>>;
  /** As `Model.verifyBatch`. Errors reject the promise. */
  verifyBatch(items: readonly BatchItem[]): Promise<Verdict<Value>[]>;
  /** Ends the worker. Unfinished and later calls reject with `MODEL_FREED`. */
  free(): void;
}

/** As the main `loadModel`, but starts a worker that holds the key and does the checks. */
export function loadModel<Value extends number | string = number>(
  key: Bytes,
  options?: LoadOptions,
): Promise<WorkerModel<Value>>;
