/** What `jwks init` tells of each store, by its URL scheme. */
export interface StoreGuide {
  readonly label: string;
  /** An example to edit. */
  readonly url?: string;
  readonly packages: readonly string[];
  /** How to deploy, with the least permissions. */
  readonly steps: readonly string[];
}

export const STORE_GUIDES: Record<string, StoreGuide> = {
  file: {
    label: 'Files (one machine)',
    packages: [],
    steps: ['Put the folder on a disk that survives restarts, writable only by the app.'],
  },
  postgres: {
    label: 'PostgreSQL',
    url: 'postgres://app@localhost/app',
    packages: ['pg'],
    steps: [
      'The first start creates the table jwks_rings. After that the app needs only:',
      '  GRANT SELECT, INSERT, UPDATE ON jwks_rings TO app;',
    ],
  },
  redis: {
    label: 'Redis',
    url: 'redis://localhost:6379',
    packages: ['ioredis'],
    steps: [
      'Turn persistence on (appendonly yes). The app needs only:',
      '  ACL SETUSER app on ~jwks:* &jwks:* +@connection +info +eval +hget +hmget +hset +publish +subscribe',
    ],
  },
};
