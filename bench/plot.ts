// Line plots on logarithmic axes, as SVG.

export interface Plot {
  readonly title: string;
  readonly xLabel: string;
  readonly yLabel: string;
  readonly lines: readonly { readonly name: string; readonly points: readonly Point[] }[];
}

export type Point = readonly [x: number, y: number];

const [WIDTH, HEIGHT] = [720, 340];
const [LEFT, RIGHT, TOP, BOTTOM] = [70, 520, 40, 290];
/** Okabe and Ito's, which colour-blind readers can tell apart. */
const COLOURS = ['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#56b4e9', '#000000'];

export function svgOf({ title, xLabel, yLabel, lines }: Plot): string {
  const all = lines.flatMap(({ points }) => points);
  const x = axis(
    all.map(([value]) => value),
    LEFT,
    RIGHT,
  );
  const y = axis(
    all.map(([, value]) => value),
    BOTTOM,
    TOP,
  );
  const curves = lines.flatMap(({ name, points }, i) => {
    const colour = COLOURS[i % COLOURS.length];
    const places = points.map((point) => [x.place(point[0]), y.place(point[1])]);
    const dot = ([cx, cy]: number[]) => `<circle cx="${cx}" cy="${cy}" r="3.5" fill="${colour}"/>`;
    return [
      `<polyline points="${places.join(' ')}" fill="none" stroke="${colour}" stroke-width="2"/>`,
      ...places.map(dot),
      dot([RIGHT + 25, TOP + 6 + 20 * i]),
      text(name, RIGHT + 35, TOP + 10 + 20 * i, 'start'),
    ];
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${HEIGHT}" font-family="sans-serif" font-size="12">`,
    `<title>${title}</title>`,
    '<rect width="100%" height="100%" fill="white"/>',
    `<g font-size="14" font-weight="bold">${text(title, LEFT, 22, 'start')}</g>`,
    ...x.ticks.map(
      (tick) =>
        `<path d="M${x.place(tick)} ${TOP}V${BOTTOM}" stroke="#ddd"/>${text(short(tick), x.place(tick), BOTTOM + 18)}`,
    ),
    ...y.ticks.map(
      (tick) =>
        `<path d="M${LEFT} ${y.place(tick)}H${RIGHT}" stroke="#ddd"/>${text(short(tick), LEFT - 8, y.place(tick) + 4, 'end')}`,
    ),
    text(xLabel, (LEFT + RIGHT) / 2, BOTTOM + 38),
    `<g transform="rotate(-90)">${text(yLabel, -(TOP + BOTTOM) / 2, 18)}</g>`,
    ...curves,
    '</svg>\n',
  ].join('\n');
}

function axis(values: readonly number[], from: number, to: number) {
  const powers = values.map(Math.log10);
  const low = Math.floor(Math.min(...powers));
  const high = Math.max(Math.ceil(Math.max(...powers)), low + 1);
  return {
    ticks: Array.from({ length: high - low + 1 }, (_, i) => 10 ** (low + i)),
    place: (value: number) =>
      Math.round(from + ((to - from) * (Math.log10(value) - low)) / (high - low)),
  };
}

function text(content: string, x: number, y: number, anchor = 'middle'): string {
  return `<text x="${x}" y="${y}" text-anchor="${anchor}">${content}</text>`;
}

function short(value: number): string {
  return value.toLocaleString('en', { notation: 'compact', maximumSignificantDigits: 1 });
}
