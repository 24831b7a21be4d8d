"use client";

import * as main from "artemis-verifier";
import * as worker from "artemis-verifier/worker";
import { useEffect } from "react";
import { report } from "../../../page/exercise.js";

export default function Page() {
  useEffect(() => {
    report({ main, worker });
  }, []);
  return <p>Verifying</p>;
}
