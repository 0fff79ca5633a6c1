// Each folder may import only those before it. docs/architecture.md says what each holds.
const LAYERS = {
  src: 'base promql sketch series remote store ingest disk query config cluster rules app',
  'src/series': 'buckets functions',
  'src/remote': 'wire otlp backend',
  'src/store': 'request shard threads selectors',
  'src/query': 'operators sources evaluate',
};

const importsOneWay = Object.entries(LAYERS).flatMap(([parent, names]) =>
  names.split(' ').map((name, i, all) => ({
    name: `${name}-imports-one-way`,
    severity: 'error',
    from: { path: `^${parent}/${name}/` },
    to: { path: `^${parent}/(${all.slice(i).join('|')})/`, pathNot: `^${parent}/${name}/` },
  })),
);

export default {
  forbidden: [
    ...importsOneWay,
    { name: 'no-circles', severity: 'error', from: {}, to: { circular: true } },
    {
      name: 'every-folder-is-a-layer',
      severity: 'error',
      from: {},
      to: { path: '^src/[^/]+/', pathNot: `^src/(${LAYERS.src.replaceAll(' ', '|')})/` },
    },
  ],
  // dependency-cruiser cannot use TypeScript 7 as its parser. swc also reports imports of types.
  options: { parser: 'swc', includeOnly: '^src/' },
};
