/**
 * An in-process task that has charged this much, and holds it until it is aborted. A `stubborn` one ignores that, and
 * holds it until `finish` is called.
 */
export const charged = (group, size, { stubborn = false, ...options } = {}) =>
  new Promise((resolve, reject) => {
    const task = group.run(async (ctx) => {
      const charge = await ctx.charge(size);
      await new Promise((finish) => {
        if (!stubborn) ctx.signal.addEventListener('abort', finish);
        resolve({ task, charge, signal: ctx.signal, finish });
      });
    }, options);
    task.catch(reject);
  });

/** A task that asks for this much, and ends when it has got it. */
export const needing = (group, size, options?) => group.run(async (ctx) => void (await ctx.charge(size)), options);

export const victimsOf = (events) => events.flatMap((event) => event.victims.map((victim) => victim.name));

export const outcomesOf = (event) => event.attempts.map(({ policy, outcome }) => `${policy}: ${outcome}`);

/** An OOM policy made of a name and a function. */
export const handler = (name, handleOutOfMemory) => ({ name, handleOutOfMemory });
