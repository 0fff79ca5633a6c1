// Two Prometheus servers behind a gateway that goes by X-Scope-OrgID stand in for Mimir.

import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { write } from '../../harness/client.ts';
import { freePorts, urlAt } from '../../harness/cluster.ts';
import { startPrometheus, waitFor } from '../../harness/processes.ts';
import { scratchFolder } from '../support/files.ts';
import { evenSeries, serveWithLog } from '../support/servers.ts';
import { askAs, valueAs } from '../support/tenants.ts';

const VALUES = { red: 1, blue: 2 };
const QUERY = 'max_over_time(m[1h])';

/** Only `red` needs credentials. */
async function startGateway(backends) {
  const gateway = createServer((incoming, response) => {
    const { url, method, headers } = incoming;
    const tenant = headers['x-scope-orgid'];
    if (!backends[tenant] || (tenant === 'red' && headers.authorization !== 'Bearer red'))
      return response.writeHead(401).end('{"error":"who?"}');
    const outgoing = request(backends[tenant] + url, { method, headers }, (reply) =>
      reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
    );
    incoming.pipe(outgoing.on('error', () => response.destroy()));
  });
  await once(gateway.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => gateway.close().closeAllConnections());
  return urlAt(gateway.address().port);
}

test('a cluster caches each tenant from its own data, through a restart', async () => {
  const now = Date.now();
  const backends = {};
  for (const [name, value] of Object.entries(VALUES)) {
    const prometheus = await startPrometheus();
    onTestFinished(() => prometheus.stop());
    const values = Array(200).fill(value);
    await write(prometheus.url, [
      evenSeries({ __name__: 'm' }, now - 199 * 15_000, values, 15_000),
    ]);
    backends[name] = prometheus.url;
  }
  const [gateway, ports] = [await startGateway(backends), await freePorts(2)];
  const folders = ports.map(scratchFolder);
  const start = (i) =>
    serveWithLog(
      {
        backend: {
          url: gateway,
          headers: { 'X-Scope-OrgID': 'red' },
          authorization: { credentials: 'red' },
        },
        cache: { series: [{ match: 'm', window: '1h' }] },
        tenancy: { enabled: true },
        cluster: { self: urlAt(ports[i]), peers: ports.map(urlAt), replicas: 1 },
      },
      { port: ports[i], storagePath: folders[i] },
    );
  const expectApart = async (url) => {
    const range = new URLSearchParams({
      query: 'm',
      start: now / 1000 - 600,
      end: now / 1000,
      step: 60,
    });
    for (const [name, value] of Object.entries(VALUES)) {
      const cached = () => valueAs(url, name, QUERY, { cache: 'only' });
      await waitFor('a hit', async () => !(await cached()).startsWith('422'));
      expect([await cached(), await valueAs(url, name, QUERY, { cache: 'off' })]).toEqual([
        `${value}`,
        `${value}`,
      ]);
      const { data } = JSON.parse((await askAs(url, name, `/api/v1/query_range?${range}`)).text);
      expect(data.result[0].values.map(([, point]) => point)).toEqual(Array(11).fill(`${value}`));
    }
    for (const who of ['green', 'red|blue', { 'x-scope-orgid': 'red', authorization: 'Bearer no' }])
      expect(await valueAs(url, who, QUERY)).toBe('401 who?');
  };

  const nodes = [await start(0), await start(1)];
  for (const { url } of nodes) await expectApart(url);
  await nodes[1].close();
  await expectApart((await start(1)).url);
});
