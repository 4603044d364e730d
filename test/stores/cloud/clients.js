// Stores on SDK clients that point at loopback, with dummy credentials. The URL forms of these two
// use the SDKs' default credentials, which would look for a metadata server.
export const STORES = {
  async gcp({ gcpSecretsStore }, { port }) {
    const { SecretManagerServiceClient } = await import('@google-cloud/secret-manager');
    const { PassThroughClient } = await import('google-auth-library');
    const endpoint = { fallback: true, protocol: 'http', apiEndpoint: '127.0.0.1', port };
    const client = new SecretManagerServiceClient({
      ...endpoint,
      projectId: 'p',
      authClient: new PassThroughClient(),
    });
    return gcpSecretsStore({ project: 'p', client });
  },

  async azure({ azureKeyVaultStore }, { url, connection, name }) {
    const { SecretClient } = await import('@azure/keyvault-secrets');
    const { ContainerClient } = await import('@azure/storage-blob');
    const credential = {
      getToken: async () => ({ token: 'dummy', expiresOnTimestamp: Date.now() + 3.6e6 }),
    };
    const vault = new SecretClient(url, credential, {
      allowInsecureConnection: true,
      disableChallengeResourceVerification: true,
    });
    const container = new ContainerClient(connection, name);
    if (name !== 'missing') await container.createIfNotExists();
    return azureKeyVaultStore({ vault, container });
  },
};
