import { expect, test } from 'vitest';
import { labelName, metricName, unitName } from '../../../src/remote/otlp/names.ts';

test.each([
  ['http.server.duration', 'ms', '', 'http_server_duration_milliseconds'],
  ['system.io', 'By', 'total', 'system_io_bytes_total'],
  ['total.bytes.sent', 'By', 'total', 'bytes_sent_total'],
  ['cpu.ratio.used', '1', 'ratio', 'cpu_used_ratio'],
  ['objects', '1', 'total', 'objects_total'],
  ['packets', '{packet}', 'total', 'packets_total'],
  ['packets', '{packet}/s', '', 'packets_per_second'],
  ['speed', 'km/h', '', 'speed_km_per_hour'],
  ['flow', ' m / m ', '', 'flow_meters_per_minute'],
  ['heat', '°F', '', 'heat_F'],
  ['load', 'a!/s', '', 'load_a_per_second'],
  ['load', 'a!/°', '', 'load_a_'],
  ['disk', 'TiBy', '', 'disk_tibibytes'],
  ['m', 'constructor', '', 'm_constructor'],
  ['_a__b..c:d_', '', '', 'a_b_c:d'],
  ['2xx', '%', '', '_2xx_percent'],
  ['日本', '', '', ''],
])('the metric %s in %j with the suffix %j is %j', (name, unit, suffix, want) => {
  expect(metricName(name, unit, suffix, 'UnderscoreEscapingWithSuffixes')).toBe(want);
});

test.each([
  ['UnderscoreEscapingWithoutSuffixes', '.1a__b..c', 'By', '_1a__b_c'],
  ['NoUTF8EscapingWithSuffixes', 'net.io', 'By/s', 'net.io_bytes_per_second_total'],
  ['NoUTF8EscapingWithSuffixes', 'io.bytes.per_second.total', 'By/s', 'io.bytes_per_second_total'],
  ['NoUTF8EscapingWithSuffixes', 'total', '', 'total_total'],
  ['NoTranslation', '1 é.total', 'By', '1 é.total'],
])('with %s, the counter %s in %j is %s', (strategy, name, unit, want) => {
  expect(metricName(name, unit, 'total', strategy)).toBe(want);
});

test.each([
  ['http.route', 'http_route'],
  ['a..b:c', 'a__b_c'],
  ['a🙂', 'a_'],
  ['0a', 'key_0a'],
  ['_a', 'key_a'],
  ['__a', '__a'],
  ['..', ''],
])('the attribute %s is the label %j', (key, want) => {
  expect(labelName(key, 'UnderscoreEscapingWithSuffixes')).toBe(want);
  expect(labelName(key, 'NoTranslation')).toBe(key);
});

test('units in metadata', () => {
  const units = ['s', 'By/s', '{a}/s', '1', ''];
  expect(units.map(unitName)).toEqual(['seconds', 'bytes_per_second', 'per_second', '', '']);
});
