import { resolve } from 'node:path';
import pg from 'pg';
import { onCleanUp, tempFolder } from '../../support/app.js';
import { compileExamples, examplesIn } from '../../support/examples.js';
import { startPostgres } from '../../support/servers.js';
import { shell } from '../../support/shell.js';
import { readFileSync, writeFileSync } from 'node:fs';

const PAGE = 'docs/hooks.md';

test("the docs' recipe rotates real PostgreSQL passwords under load, with no failed query", async () => {
  const server = await startPostgres();
  onCleanUp(server.remove);
  writeFileSync(
    `${server.folder}/pg_hba.conf`,
    'host all postgres 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n',
  );
  const admin = new pg.Client(server.url);
  await admin.connect();
  await admin.query(
    `SELECT pg_reload_conf(); ${/```sql\n(.*?)```/s.exec(readFileSync(PAGE, 'utf8'))[1]}`,
  );
  await admin.end();

  const out = resolve('.cache/hooks');
  await compileExamples(examplesIn(PAGE), out);
  const env = {
    ADMIN_DATABASE_URL: server.url,
    PGHOST: '127.0.0.1',
    PGPORT: new URL(server.url).port,
    PGDATABASE: 'postgres',
  };
  const result = JSON.parse(
    await shell(
      `node ${resolve('test/core/replica/database-load.js')} ${out}/docs/hooks/database.js`,
      tempFolder(),
      env,
    ),
  );
  expect(result).toMatchObject({ failed: [], users: ['app_a', 'app_b'], firstPassword: '28P01' });
  expect(result.queries).toBeGreaterThanOrEqual(200);
}, 180_000);
