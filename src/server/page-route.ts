import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import type { FastifyInstance } from 'fastify';

/** One file with its script and styles inside, so that it works behind any path prefix. */
const PAGE = new URL('../../dist/page.html', import.meta.url);

export function addPageRoute(app: FastifyInstance): void {
  let page: { html: string; policy: string } | undefined;
  app.get('/', async (_, reply) => {
    page ??= await readPage();
    reply
      .type('text/html; charset=utf-8')
      .headers({ 'cache-control': 'no-cache', 'referrer-policy': 'no-referrer' });
    if (!reply.hasHeader('content-security-policy'))
      reply.header('content-security-policy', page.policy);
    return page.html;
  });
}

async function readPage(): Promise<{ html: string; policy: string }> {
  const html = await readFile(PAGE, 'utf8');
  const [, script] = /<script type="module">(.*)<\/script>/s.exec(html) ?? [];
  const digest = createHash('sha256').update(script).digest('base64');
  // The editor writes its own styles.
  const policy = `default-src 'none'; script-src 'sha256-${digest}'; style-src 'unsafe-inline'; img-src data:; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'`;
  return { html, policy };
}
