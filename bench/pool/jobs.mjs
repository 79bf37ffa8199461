// The jobs that every pool in the benchmark runs. `rounds` is a fixed amount of arithmetic, not a time to wait.
export default function job({ a, b, rounds }) {
  let hash = a;
  for (let round = 0; round < rounds; round++) hash = Math.imul(hash ^ round, 16_777_619) >>> 1;
  return rounds ? hash : a + b;
}
