// Runs the store suite against JWKS_STORE, with the credentials of whoever runs it.
import { describe, it } from 'node:test';
import { openStore } from '../dist/esm/stores/open-store.js';
import { describeKeyStore } from '../dist/esm/integrations/testing/index.js';

const store = process.env.JWKS_STORE;
if (!store) throw new Error('Set JWKS_STORE to the URL of the store to check.');
describeKeyStore(store.split(':')[0], () => openStore({ store }, console), { describe, it });
