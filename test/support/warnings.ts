import { onTestFinished, vi } from 'vitest';

/** The array that this test's process warnings are put in, instead of being printed. */
export function captureWarnings() {
  const warnings = [];
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation((warning) => void warnings.push(String(warning)));
  onTestFinished(() => spy.mockRestore());
  return warnings;
}
