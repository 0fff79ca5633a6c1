// bare-server.ts PORT: what Node's HTTP server alone costs. It reads each body, and drops it.

import { createServer } from 'node:http';

createServer((request, response) => {
  request.resume().on('end', () => {
    if (request.url !== '/metrics') return void response.writeHead(204).end();
    const { user, system } = process.cpuUsage();
    response.end(`process_cpu_seconds_total ${(user + system) / 1e6}\n`);
  });
}).listen(Number(process.argv[2]), '127.0.0.1');
