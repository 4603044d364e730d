import { exactText, flag, section } from '../../core/common/parse.js';
import type { ServerKind } from '../common/server-url.js';

const PG = `host port user password options binary replication client_encoding application_name
  fallback_application_name ssl sslmode sslcert sslkey sslrootcert sslnegotiation uselibpqcompat
  statement_timeout query_timeout lock_timeout idle_in_transaction_session_timeout`;
const LIBPQ = `connect_timeout channel_binding gssencmode sslpassword sslsni target_session_attrs
  keepalives keepalives_idle keepalives_interval keepalives_count`;
const PRISMA = `schema connection_limit pool_timeout socket_timeout pgbouncer statement_cache_size
  sslaccept sslidentity max_connection_lifetime max_idle_connection_lifetime`;

export const POSTGRES: ServerKind<{ table?: string; push?: boolean }> = {
  name: 'postgresStore',
  label: 'PostgreSQL',
  schemes: /^postgres(ql)?:/i,
  parse: section({ table: exactText, push: flag }),
  options: ['table', 'push'],
  foreign: [PG, LIBPQ, PRISMA].join(' ').split(/\s+/),
  check({ parameters: { schema = 'public', table, sslaccept, sslmode, ssl } }) {
    return [
      schema !== 'public' &&
        !table &&
        `store: the URL's "schema" is for Prisma, and the keys are not kept in it. So that apps ` +
          `on one database do not share keys, add table=${schema}.jwks_rings.`,
      sslaccept === 'strict' &&
        !(sslmode ?? ssl) &&
        `store: the URL's "sslaccept" is for Prisma, and does not turn TLS on. Add sslmode=verify-full.`,
    ].filter((warning) => typeof warning === 'string');
  },
};
