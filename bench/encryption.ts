import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';
import { EncryptionModule, EncryptionService } from 'nestjs-jwks-rotation/encryption';
import { start } from './app.js';
import { rates } from './calls.js';
import { heapUsed } from './heap.js';
import { against, type Part, ratesOf, ratios } from './report.js';

const key = randomBytes(32);
const text = randomBytes(512).toString('hex');

function bareEncrypt(): string {
  const nonce = randomBytes(12);
  const cipher = createCipheriv('aes-256-gcm', key, nonce);
  return Buffer.concat([nonce, cipher.update(text), cipher.final(), cipher.getAuthTag()]).toString(
    'base64url',
  );
}

function bareDecrypt(encrypted: string): string {
  const box = Buffer.from(encrypted, 'base64url');
  const decipher = createDecipheriv('aes-256-gcm', key, box.subarray(0, 12)).setAuthTag(
    box.subarray(-16),
  );
  return Buffer.concat([decipher.update(box.subarray(12, -16)), decipher.final()]).toString();
}

export async function encryption(): Promise<Part> {
  const service = (await start({ masterKey: key.toString('hex') }, EncryptionModule.forRoot())).get(
    EncryptionService,
  );
  const options = { context: 'notes/1', tenant: 'acme' };
  const [ours, bare] = [await service.encrypt(text, options), bareEncrypt()];
  const cases = {
    encrypt: await rates({ ours: () => service.encrypt(text, options), bare: bareEncrypt }),
    decrypt: await rates({
      ours: () => service.decrypt(ours, options),
      bare: () => bareDecrypt(bare),
    }),
  };

  const before = heapUsed();
  const growth: string[] = [];
  for (let count = 1; count <= 100_000; count++) {
    const tenant = `tenant-${count}`;
    await service.decrypt(await service.encrypt(text, { tenant }), { tenant });
    if (count % 50_000 === 0) growth.push(((heapUsed() - before) / 1e6).toFixed(1));
  }
  await service.decrypt(ours, options);
  return {
    figures: [
      ratios(
        '1 KiB values / bare AES-GCM',
        {
          encrypt: against(cases.encrypt, ['bare']),
          decrypt: against(cases.decrypt, ['bare']),
        },
        0.8,
      ),
      {
        measure: 'Heap growth after 50,000 and 100,000 tenants',
        goal: '< 32 MB',
        result: `${growth.join(' and ')} MB`,
        holds: growth.every((size) => Number(size) < 32),
      },
    ],
    tables: { 'Encryption of 1 KiB, calls/s': ratesOf(cases) },
  };
}
