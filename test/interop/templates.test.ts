// One alert with many annotations, expanded by a real Prometheus and by promsketch.

import { beforeAll, expect, test } from 'vitest';
import { stringify } from 'yaml';
import { write } from '../../harness/client.ts';
import { startPrometheus, startPromsketch, waitFor } from '../../harness/processes.ts';
import { evenSeries } from '../support/servers.ts';
import { folderOfFile, serversOfFile } from './support.ts';

const NUMBERS =
  '0.0 1.0 -1.0 0.5 2.5 0.125 0.12345 59.9996 60.0 999.95 1024.0 3725.0 90061.5 100000.0 1e6 1234567.5 1e21 1e30 0.0001 0.00001234 1e-30 -0.002 1435065584.128 "NaN" "+Inf" "12"'.split(
    ' ',
  );
const FORMATS = '%v %f %.0f %.2f %8.3f %-8.1f| %+08.2f %e %.1E %g %.3g %d %s %%'.split(' ');

const TEMPLATES = String.raw`
{{ $value }} {{ .Value }} {{ $labels.job }} {{ .Labels.job }} [{{ $labels.missing }}] {{ $externalLabels.site }}
{{ $labels }}
{{ $labels.note }} {{ $labels.note | html }} {{ $labels.note | urlquery }} {{ $labels.note | js }} {{ printf "%q" $labels.note }}
a  {{- " b " -}}  c {{- /* a comment */ -}} d {{/* }} */}}{{ -3 }}
{{ if gt $value 1.0 }}big{{ else if eq $labels.job "x" "api" }}api{{ else }}small{{ end }}
{{ if $labels.missing }}a{{ else if not $labels.job }}b{{ else }}c{{ end }}
{{ gt $value 1 }}
{{ lt 1 2 }} {{ le "a" "a" }} {{ ge 1.5 2.5 }} {{ ne true false }} {{ and 1 "" 2 }}|{{ or 0 "" "x" }} {{ and 0 (index $labels 1) }}
{{ range $name, $text := $labels }}{{ $name }}={{ $text }};{{ end }}
{{ range $labels }}{{ if eq . "api" }}{{ continue }}{{ end }}{{ . }}{{ break }}{{ end }}
{{ range $i, $s := query "peer" | sortByLabel "id" }}{{ $i }}:{{ label "id" $s }}={{ value $s }} {{ .Labels.id }} {{ $.Value }};{{ end }}
{{ range query "nothing" }}x{{ else }}none{{ end }} {{ len (query "peer") }} {{ (query "sum(peer)" | first).Value }}
{{ with printf "peer{id='%s'}" $labels.id | query }}{{ . | first | value | humanize }}{{ end }}
{{ query "nothing" | first }}
{{ query "1 + 1" | first | value }}
{{ with $labels.missing }}a{{ else }}b{{ end }} {{ with $x := $labels.job }}{{ . }}{{ $x }}{{ end }}
{{ $n := 1 }}{{ if true }}{{ $n = 2 }}{{ $n := 3 }}{{ end }}{{ $n }}
{{ define "pair" }}<{{ .arg0 }},{{ .arg1 }}>{{ end }}{{ template "pair" (args 1 "b") }}{{ block "own" "c" }}{{ . }}{{ end }}
{{ print 1 2 "a" 3 true }} {{ println "a" 1 }} {{ 0x1f }} {{ 1_000 }} {{ 'a' }} {{ 1e3 }} {{ 010 }}
{{ index $labels "job" }} {{ slice "abcdef" 1 3 }} {{ slice "abc" 1 }} {{ len "é" }} {{ index "abc" 1 }} {{ len $labels }}
{{ printf "%5s|%-5s|%.1s|%05d|%x|%X|%b|%c|%t|%T %T" "a" "b" "éa" -42 "hi" 255 5 65 true 1 1.0 }}
{{ printf "%s %s" "a" }} {{ printf "%s" "a" 1 }} {{ printf "%f" 1 }} {{ printf "%.2f" "1" }}
{{ "hello wOrld_x 2nd-é" | title }} {{ toUpper "é" }} {{ toLower "ABC" }} {{ safeHtml "<b>" }}
{{ match "p" $labels.job }} {{ match "^p" $labels.job }} {{ reReplaceAll "(?P<h>.*):(\\d+)" "$2@$h $$ $9" "a:1" }} {{ reReplaceAll "a*" "-" "baac" }}
{{ reReplaceAll "(" "" "a" }}
{{ stripPort "a.b:80" }} {{ stripPort "[::1]:80" }} {{ stripPort "::1" }} {{ stripPort "a" }} {{ stripDomain "a.b.c:80" }} {{ stripDomain "10.0.0.1:80" }} {{ stripDomain "a.b" }}
{{ graphLink "a{b=\"c d\"} > 1" }} {{ tableLink "up" }} {{ $externalURL }} {{ externalURL }} {{ pathPrefix }}
{{ parseDuration "1h2m" }} {{ toTime 1435065584.128 }} {{ (toTime 86400).Year }}
{{ humanize "many" }}
{{ $value.x }}
`
  .trim()
  .split('\n')
  .concat(
    NUMBERS.map((number) =>
      ['humanize', 'humanize1024', 'humanizeDuration', 'humanizePercentage']
        .map((name) => `{{ ${name} ${number} }}`)
        .join(' '),
    ).filter((text) => !/1e[23]\d/.test(text)),
    ['1e21', '1e30'].map((number) => `{{ humanize ${number} }} {{ humanize1024 ${number} }}`),
    NUMBERS.map((number) => `{{ humanizeTimestamp ${number} }}`),
    NUMBERS.filter((number) => !number.startsWith('"')).map((number) =>
      FORMATS.map((format) => `{{ printf "${format}" ${number} }}`).join(' '),
    ),
  );

const keep = serversOfFile();
const fileWith = folderOfFile();
let ours: Record<string, string>;
let theirs: Record<string, string>;

beforeAll(async () => {
  const annotations = Object.fromEntries(TEMPLATES.map((text, i) => [`a${i}`, text]));
  const rule_files = [
    fileWith(
      'rules.yml',
      stringify({
        groups: [{ name: 'g', interval: '1s', rules: [{ alert: 'A', expr: 'm', annotations }] }],
      }),
    ),
  ];
  const external_url = 'http://prometheus.example/prefix';
  const flags = [`--web.external-url=${external_url}`, '--web.route-prefix=/'];
  const prometheus = await keep(
    startPrometheus({ flags, config: { rule_files, global: { external_labels: { site: 'eu' } } } }),
  );
  const now = Date.now() - 1000;
  await write(prometheus.url, [
    ...[3, 1, 2].map((id) => evenSeries({ __name__: 'peer', id: `${id}` }, now, [1000 * id])),
    evenSeries(
      { __name__: 'm', job: 'api', id: '2', note: '{{ $value }} <a href="x">é\'s</a>' },
      now,
      [1234567.5],
    ),
  ]);
  const promsketch = await keep(
    startPromsketch({
      config: { backend: { url: prometheus.url }, rule_files, rules: { external_url } },
    }),
  );
  const alerts = await waitFor('both alerts', async () => {
    const { data } = await (await fetch(`${promsketch.url}/api/v1/alerts`)).json();
    return data.alerts.length === 2 && data.alerts;
  });
  [ours, theirs] = alerts.map((alert) => alert.annotations);
});

const withoutCause = (text) => text.replace(/^(<error expanding template): .+>$/s, '$1');

test.each(TEMPLATES.map((text, i) => [text, `a${i}`]))('%s', (_, name) => {
  expect(withoutCause(ours[name])).toBe(withoutCause(theirs[name]));
});
