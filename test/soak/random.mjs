/** A seeded source of choices (xorshift). */
export function seeded(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1) || 1;
  function next() {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  }
  const below = (count) => Math.floor(next() * count);
  /** One of the names, each as often as its weight says. */
  function weighted(weights) {
    let at = next() * Object.values(weights).reduce((sum, weight) => sum + weight);
    for (const [name, weight] of Object.entries(weights)) {
      at -= weight;
      if (at < 0) return name;
    }
  }
  return { below, weighted, chance: (share) => next() < share, pick: (items) => items[below(items.length)] };
}
