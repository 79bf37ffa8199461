/** A module bundled into one string of ES module code; see scripts/inline-source.mjs. */
declare module '*?inline-source' {
  const source: string;
  export default source;
}
