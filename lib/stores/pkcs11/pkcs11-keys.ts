import { randomBytes } from 'node:crypto';
import { exactText, OptionError, section, text } from '../../core/common/parse.js';
import type { KeyProvider } from '../../core/keys/key-provider.js';
import { labelOf, PROVIDED_ALGORITHMS, schemeOf } from '../common/provided-keys.js';
import { CKO_PRIVATE_KEY, template } from './constants.js';
import { generation, readPublicKey, signing } from './mechanisms.js';
import { Token } from './token.js';

interface Pkcs11Options {
  /** The path of the vendor's PKCS#11 library. */
  library: string;
  /** The label of the token. */
  label: string;
  /** The user's PIN. */
  pin: string;
}

const GENERATION_LIMIT = 120_000;
/** Room for the signature of a 16,384-bit RSA key. */
const SIGNATURE_BYTES = 2048;

const PUBLIC_KEY = { TOKEN: true, VERIFY: true, ENCRYPT: false, WRAP: false };
const PRIVATE_KEY = {
  TOKEN: true,
  PRIVATE: true,
  SENSITIVE: true,
  EXTRACTABLE: false,
  SIGN: true,
  DECRYPT: false,
  UNWRAP: false,
};

const pkcs11Options = section({ library: text, label: text, pin: exactText });

function missing(option: string, what: string): never {
  throw new OptionError(`pkcs11Keys.${option}`, `it is missing. Give ${what}.`);
}

/** An HSM, through its PKCS#11 library, as the `keyProvider`: it makes each signing key, and signs each token. */
export function pkcs11Keys(options: Pkcs11Options): KeyProvider {
  const { library, label, pin } = pkcs11Options(options, 'pkcs11Keys');
  const token = new Token({
    library: library ?? missing('library', "the path of your HSM's PKCS#11 library"),
    label: label ?? missing('label', "the token's label"),
    pin: pin ?? missing('pin', "the PIN of the token's user"),
  });

  return {
    label: 'PKCS#11',
    id: `pkcs11:${label ?? ''}`,
    algorithms: PROVIDED_ALGORITHMS,
    async create({ name, alg, modulusLength }) {
      const [scheme, LABEL] = [schemeOf(alg), labelOf(name)];
      const { mechanism, attributes } = generation(scheme, modulusLength);
      return token.use('managing', async (session) => {
        // A first try may have left a key with this label. The id tells the two apart.
        const ID = randomBytes(16);
        const templates = [{ ...PUBLIC_KEY, ...attributes }, PRIVATE_KEY].map((each) =>
          template({ ...each, LABEL, ID }),
        );
        const pair = await session.library.call<{ publicKey: Buffer }>(
          'C_GenerateKeyPairAsync',
          [session.handle, { mechanism }, ...templates],
          GENERATION_LIMIT,
        );
        const publicKey = await readPublicKey(scheme, async (type) => {
          const [{ value }] = await session.call<[{ value: Buffer }]>(
            'C_GetAttributeValue',
            pair.publicKey,
            [{ type }],
          );
          return value;
        });
        return { handle: ID.toString('hex'), publicKey };
      });
    },
    async sign({ name, handle, alg }, data) {
      const { mechanism, input } = signing(schemeOf(alg), data);
      const wanted = {
        CLASS: CKO_PRIVATE_KEY,
        LABEL: labelOf(name),
        ID: Buffer.from(handle, 'hex'),
      };
      return token.use('signing', async (session) => {
        const [key] = await session.find(wanted);
        if (!key) throw new Error(`the token has no key ${wanted.LABEL} with the stored id.`);
        await session.call('C_SignInit', mechanism, key);
        return session.call<Buffer>('C_Sign', input, Buffer.alloc(SIGNATURE_BYTES));
      });
    },
    async destroy({ name }) {
      const wanted = { LABEL: labelOf(name) };
      await token.use('managing', async (session) => {
        for (let found; (found = await session.find(wanted)).length > 0;) {
          for (const object of found) await session.call('C_DestroyObject', object);
        }
      });
    },
    close: () => token.close(),
  };
}
