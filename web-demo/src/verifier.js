// `assemble.js` points this at the site's own copy of the package. An application that has a
// bundler imports "artemis-verifier/worker".
export * from "../../pkg/src/worker/browser.js";
