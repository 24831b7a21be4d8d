import * as main from "artemis-verifier";
import * as worker from "artemis-verifier/worker";
import { report } from "../../page/exercise.js";

report({ main, worker });
