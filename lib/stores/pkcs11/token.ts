import { messageOf } from '../../core/common/log.js';
import { show } from '../../core/common/parse.js';
import { pacedQueue, type Queue, queue } from '../../core/common/timing.js';
import { type Attributes, CKF, CKS_RW_USER_FUNCTIONS, CKU_USER, template } from './constants.js';
import { Library } from './library.js';

interface TokenAccess {
  readonly library: string;
  readonly label: string;
  readonly pin: string;
}

/** Making an RSA key takes seconds, which signing must not wait for. */
type Purpose = 'signing' | 'managing';

const RESTART_GAP = 250;

/** A session does one thing at a time. */
class Session {
  readonly inTurn: Queue = queue();

  constructor(
    readonly library: Library,
    readonly handle: Buffer,
  ) {}

  call<T = void>(method: string, ...args: unknown[]): Promise<T> {
    return this.library.call(method, [this.handle, ...args]);
  }

  /** Some of the objects that have these attributes, and none only if there are none. */
  async find(attributes: Attributes): Promise<Buffer[]> {
    await this.call('C_FindObjectsInit', template(attributes));
    const objects = await this.call<Buffer[]>('C_FindObjects', 16);
    await this.call('C_FindObjectsFinal');
    if (objects.length > 0) return objects;
    // A session that was logged out gets no error. It just sees no private key.
    const { state } = await this.call<{ state: number }>('C_GetSessionInfo');
    if (state === CKS_RW_USER_FUNCTIONS) return [];
    throw this.library.close(new Error('the session was logged out.'));
  }
}

type Sessions = Record<Purpose, Session>;

async function slotOf(library: Library, label: string): Promise<Buffer> {
  const slots = await library.call<Buffer[]>('C_GetSlotList', [true]);
  const labels: string[] = [];
  for (const slot of slots) {
    labels.push((await library.call<{ label: string }>('C_GetTokenInfo', [slot])).label.trim());
  }
  const [slot, another] = slots.filter((_slot, index) => labels[index] === label);
  if (another) throw new Error('several tokens have that label. Give ours one of its own.');
  if (slot) return slot;
  const found = labels.filter(Boolean).map(show).join(', ');
  throw new Error(`no token has that label. The library has: ${found || 'none'}.`);
}

/** A token that we log in to when it is needed, and again after any fault. */
export class Token {
  readonly #access: TokenAccess;
  readonly #paced = pacedQueue(RESTART_GAP);
  #sessions: Promise<Sessions> | undefined;
  /** A few tries with a wrong PIN would lock the token for everyone. */
  #refusal: Error | undefined;

  constructor(access: TokenAccess) {
    this.#access = access;
  }

  /** Runs `work` a second time if the library failed under it, as when its session was lost. */
  async use<T>(purpose: Purpose, work: (session: Session) => Promise<T>): Promise<T> {
    for (let isLast = false; ; isLast = true) {
      const sessions = (this.#sessions ??= this.#paced(() => this.#logIn()));
      let session: Session | undefined;
      try {
        const ours = (session = (await sessions)[purpose]);
        return await ours.inTurn(() => work(ours));
      } catch (error) {
        if (session && !session.library.isClosed) throw error;
        if (this.#sessions === sessions) this.#sessions = undefined;
        if (isLast || !session) throw error;
      }
    }
  }

  /** Ends the library's process once the work under way is done. A later use starts another. */
  async close(): Promise<void> {
    const opening = this.#sessions;
    this.#sessions = undefined;
    const sessions = await opening?.catch(() => undefined);
    if (!sessions) return;
    // A library that just vanishes may leave its sessions open at the device.
    const idle = Object.values(sessions).map(({ inTurn }) => inTurn(() => Promise.resolve()));
    const { library } = sessions.signing;
    await Promise.all(idle);
    await library.call('C_Finalize', []).catch(() => undefined);
    library.close(new Error('it was closed.'));
  }

  async #logIn(): Promise<Sessions> {
    if (this.#refusal) throw this.#refusal;
    const library = new Library();
    try {
      await library.call('load', [this.#access.library]);
      await library.call('C_Initialize', [{ flags: CKF.OS_LOCKING_OK }]);
      const slot = await slotOf(library, this.#access.label);
      const flags = CKF.SERIAL_SESSION | CKF.RW_SESSION;
      const open = async (): Promise<Session> =>
        new Session(library, await library.call('C_OpenSession', [slot, flags]));
      const sessions = { signing: await open(), managing: await open() };
      await sessions.signing.call('C_Login', CKU_USER, this.#access.pin);
      return sessions;
    } catch (error) {
      library.close(error as Error);
      if (!messageOf(error).includes('CKR_PIN_')) throw error;
      throw (this.#refusal = new Error(
        `the token refused the PIN (${messageOf(error)}). Correct pin and restart. It is not ` +
          'tried again, since that could lock the token.',
      ));
    }
  }
}
