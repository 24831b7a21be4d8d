import { byId } from "./dom.js";
import { startDrawView } from "./draw-view.js";
import { startFilesView } from "./files-view.js";

let drawViewStarted = false;

function showView() {
  const view = location.hash === "#files" ? "files" : "draw";
  byId("draw-view").hidden = view !== "draw";
  byId("files-view").hidden = view !== "files";
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.getAttribute("href") === `#${view}` ? "page" : null;
  }
  // Started only when shown, so that the other view never calls a server.
  if (view === "draw" && !drawViewStarted) {
    drawViewStarted = true;
    startDrawView();
  }
}

startFilesView();
showView();
addEventListener("hashchange", showView);
