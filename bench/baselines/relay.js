// The ceiling: no storage, no signature, no retry.
import { listen, post } from "./deliver.js";

await listen((body) => post(0, body));
console.log("ready");
