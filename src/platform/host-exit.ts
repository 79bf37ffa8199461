const handlers = new Set<() => void>();

function runAll(): void {
  for (const handler of handlers) handler();
}

/** All runtimes share one `exit` listener. Gives the function that takes the handler off. */
export function onHostExit(handler: () => void): () => void {
  if (handlers.size === 0) process.on('exit', runAll);
  handlers.add(handler);
  return () => {
    handlers.delete(handler);
    if (handlers.size === 0) process.off('exit', runAll);
  };
}
