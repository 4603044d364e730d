import { exactText, keepEmpty, OptionError, section } from '../../core/common/parse.js';

/** What a value is bound to. It is not stored in the value, and must be the same to decrypt. */
export interface EncryptionOptions {
  /** Such as a table, a column and a row's id. */
  context?: string;
  /** Each tenant has its own key. */
  tenant?: string;
  /** For one value from `encryptFields`: its path. */
  path?: string;
}

/** The same, checked. '' stands for none. */
export interface Binding {
  readonly tenant: string;
  readonly context: string;
  readonly path: string;
}

const bindingOptions = section({
  context: keepEmpty(exactText),
  path: keepEmpty(exactText),
  tenant: keepEmpty((value, option) => {
    const tenant = exactText(value, option);
    if (tenant.length > 0 && tenant.length <= 128) return tenant;
    throw new OptionError(option, 'must have 1 to 128 characters.');
  }),
});

export function bindingOf(options?: EncryptionOptions): Binding {
  const { tenant = '', context = '', path = '' } = options ? bindingOptions(options, '') : {};
  return { tenant, context, path };
}
