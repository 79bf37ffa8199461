import { SpanStatusCode } from '@opentelemetry/api';
import { instrument } from 'structops/otel';
import { expect, test } from 'vitest';
import { leak } from '../support/hog.mjs';
import { failureOf, fixture, testRuntime } from '../support/runtime.js';
import { tracers } from './telemetry.js';

function traced(options?) {
  const rt = testRuntime(options);
  const { tracerProvider, spans } = tracers();
  return { rt, spans, tracer: tracerProvider.getTracer('app'), instrumentation: instrument(rt, { tracerProvider }) };
}

test("each task's span is a child of its own caller's, however long it was queued", async () => {
  const { rt, spans, tracer } = traced({ slots: 1 });
  const pool = rt.pool({ module: fixture('fill-job.mjs') });
  const kinds = [
    (name) => rt.root.run(() => {}, { name }),
    (name) => rt.root.spawn('true', [], { name }),
    (name) => pool.run(1, { name }),
  ];
  const parents = await Promise.all(
    Array.from({ length: 12 }, (_, n) =>
      tracer.startActiveSpan('request', async (span) => {
        await kinds[n % 3](`task ${n}`);
        return span.spanContext().spanId;
      }),
    ),
  );
  expect(Object.fromEntries(spans().map((span) => [span.name, span.parentSpanContext.spanId]))).toEqual(
    Object.fromEntries(parents.map((id, n) => [`task ${n}`, id])),
  );
});

test('a span says what the task was and when it ran', async () => {
  const { rt, spans } = traced({ slots: 1 });
  const task = rt.group('a/b').run((ctx) => ctx.yield(), { name: 'render', labels: { tier: 'free' } });
  await task;
  const [span] = spans();
  expect(span.attributes).toEqual({
    'structops.task.id': task.id,
    'structops.task.kind': 'function',
    'structops.task.attempts': 1,
    'structops.group': '/a/b',
    'structops.label.tier': 'free',
  });
  expect(span.events.map((event) => event.name)).toEqual(['running', 'queued', 'running']);
  expect(span.status.code).toBe(SpanStatusCode.UNSET);
});

test('one span covers every attempt of a task that is killed for memory, with each report', async () => {
  const { rt, spans } = traced({ memory: { max: '80MiB' } });
  await failureOf(leak(rt.root, { retries: 1 }));
  expect(spans()).toHaveLength(1);
  const [{ events, attributes, status }] = spans();
  expect(events.filter((event) => event.name === 'oom_kill').map((event) => event.attributes)).toMatchObject(
    Array(2).fill({ 'structops.oom.policy': 'default', 'structops.oom.report': expect.stringMatching(/^Out of mem/) }),
  );
  expect(attributes).toMatchObject({ 'error.type': 'oom_killed', 'structops.task.attempts': 2 });
  expect(status.code).toBe(SpanStatusCode.ERROR);
});

test.each([[new Error('own')], ['text'], [undefined], [Object.create(null)]])('a job may throw %o', async (thrown) => {
  const { rt, spans } = traced();
  await failureOf(rt.root.run(() => Promise.reject(thrown)));
  expect(spans()).toMatchObject([{ status: { code: SpanStatusCode.ERROR }, attributes: { 'error.type': 'error' } }]);
});

test('a task that is refused at the call has a span too', async () => {
  const { rt, spans } = traced();
  await failureOf(rt.root.run(() => {}, { signal: AbortSignal.abort() }));
  expect(spans()).toMatchObject([{ attributes: { 'error.type': 'cancelled' } }]);
});

test('stopping ends the open spans and makes no more', async () => {
  const { rt, spans, instrumentation } = traced();
  rt.group('held', { maxRunning: 0 }).run(() => {});
  instrumentation[Symbol.dispose]();
  await rt.root.run(() => {});
  expect(spans()).toMatchObject([{ attributes: { 'structops.task.unfinished': true } }]);
});
