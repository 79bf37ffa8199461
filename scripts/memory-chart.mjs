// Two stacked memory curves under a limit, as SVG. It has a background of its own, to suit light and dark pages alike.
const [WIDTH, HEIGHT] = [880, 380];
const PLOT = { left: 84, right: 848, top: 92, bottom: 336 };
const INK = { card: '#111827', grid: '#2b3648', dim: '#a3aec2', text: '#f3f6fb', limit: '#fbbf24' };
const [BLUE, RED] = ['#60a5fa', '#fb7185'];

const round = (value) => Math.round(value * 10) / 10;
const steps = (until, step) => Array.from({ length: Math.floor(until / step) + 1 }, (_, index) => index * step);
const valueAt = (curve, time) => curve.findLast(({ seconds }) => seconds <= time)?.mib ?? 0;

const text = (x, y, content, { fill = INK.dim, size = 13, anchor = 'start', weight = 400 } = {}) =>
  `<text x="${round(x)}" y="${round(y)}" fill="${fill}" font-size="${size}" font-weight="${weight}" text-anchor="${anchor}">${content}</text>`;

const caption = (x, y, { label, note }, anchor) =>
  text(x, y, label, { fill: INK.text, size: 16, weight: 600, anchor }) +
  text(x, y + 19, note, { fill: '#d5dcea', size: 13.5, anchor });

export function chart({ title, limitMiB, survivor, victim, kill }) {
  const end = survivor.curve.at(-1).seconds + 0.15;
  const x = (seconds) => round(PLOT.left + (seconds / end) * (PLOT.right - PLOT.left));
  const y = (mib) => round(PLOT.bottom - (mib / limitMiB) * (PLOT.bottom - PLOT.top));
  const across = (mib, style) => `<path d="M${PLOT.left} ${y(mib)}H${PLOT.right}" ${style}/>`;

  // A curve has points only where it changes, and holds its value in between.
  const changes = [...survivor.curve, ...victim.curve].flatMap(({ seconds }) => [seconds - 0.01, seconds]);
  const times = [...new Set(changes.map((seconds) => Math.ceil(seconds * 500) / 500))].sort((a, b) => a - b);
  const lower = (time) => valueAt(survivor.curve, time);
  const upper = (time) => lower(time) + valueAt(victim.curve, time);
  function band({ curve }, top, bottom, colour) {
    const own = times.filter((time) => time >= curve[0].seconds - 0.01 && time <= curve.at(-1).seconds + 0.002);
    const edge = (level) => own.map((time) => `${x(time)},${y(level(time))}`);
    const outline = [...edge(top), ...edge(bottom).reverse()];
    return `<polygon points="${outline.join(' ')}" fill="${colour}" fill-opacity="0.3"/>
<polyline points="${edge(top).join(' ')}" fill="none" stroke="${colour}" stroke-width="2" stroke-linejoin="round"/>`;
  }

  const [killX, killY, steady] = [x(kill.seconds), y(limitMiB), lower(kill.seconds)];
  return `${[
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${HEIGHT}" width="${WIDTH}" height="${HEIGHT}" role="img" font-family="-apple-system, 'Segoe UI', Helvetica, Arial, sans-serif">`,
    `<title>${title}</title>`,
    `<rect x="0.5" y="0.5" width="${WIDTH - 1}" height="${HEIGHT - 1}" rx="12" fill="${INK.card}" stroke="${INK.grid}"/>`,
    text(24, 42, title, { fill: INK.text, size: 19, weight: 600 }),
    text(PLOT.right, killY - 9, 'recorded from real processes', { anchor: 'end' }),
    ...steps(limitMiB, 100).map((mib) => text(PLOT.left - 10, y(mib) + 4, mib ? `${mib} MiB` : 0, { anchor: 'end' })),
    ...steps(limitMiB - 1, 100).map((mib) => across(mib, `stroke="${INK.grid}"`)),
    ...steps(end, 1).map((seconds) => text(x(seconds), PLOT.bottom + 22, `${seconds} s`, { anchor: 'middle' })),
    band(victim, upper, lower, RED),
    band(survivor, lower, () => 0, BLUE),
    across(limitMiB, `stroke="${INK.limit}" stroke-width="1.5" stroke-dasharray="6 5"`),
    text(PLOT.left + 4, killY - 9, 'memory.max', { fill: INK.limit, size: 14, weight: 600 }),
    caption(x(end / 2), y(steady / 2) - 18, survivor, 'middle'),
    caption(killX - 18, y(steady) - 27, victim, 'end'),
    `<circle cx="${killX}" cy="${killY}" r="13" fill="${RED}" fill-opacity="0.25"/>`,
    `<circle cx="${killX}" cy="${killY}" r="5.5" fill="${RED}" stroke="${INK.text}" stroke-width="1.5"/>`,
    caption(killX + 20, killY + 27, kill, 'start'),
    '</svg>',
  ].join('\n')}\n`;
}
