export { ArtemisError } from "./error.js";
export { loadModel } from "./model.js";
