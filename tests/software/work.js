// Buffers that workers allocate, libuv's threads compress, and the main thread frees.
const { createHash } = require("crypto");
const { promisify } = require("util");
const { Worker, isMainThread, parentPort, workerData } = require("worker_threads");
const zlib = require("zlib");

async function produce(seed) {
  for (let i = 0; i < 300; i++) {
    const plain = Buffer.alloc(100 << i % 13, `${seed} ${i}`);
    const packed = await promisify(zlib.gzip)(plain);
    const copy = new Uint8Array(await promisify(zlib.gunzip)(packed));
    parentPort.postMessage(copy, [copy.buffer]);
  }
}

function consume(seed) {
  const digest = createHash("sha256");
  return new Promise((resolve, reject) =>
    new Worker(__filename, { workerData: seed })
      .on("message", (bytes) => digest.update(bytes))
      .on("error", reject)
      .on("exit", () => resolve(digest.digest("hex"))));
}

if (isMainThread) {
  Promise.all([1, 2, 3, 4].map(consume)).then((digests) =>
    console.log(createHash("sha256").update(digests.join()).digest("hex")));
} else {
  produce(workerData);
}
