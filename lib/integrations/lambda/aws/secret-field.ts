import { isJsonObject, type Json } from '../../../core/common/json.js';
import { parseJson } from '../../../core/ring/document.js';

function objectIn(value: string): Json {
  const json = parseJson(value, 'The secret');
  if (isJsonObject(json)) return json;
  throw new Error('The secret is not a JSON object. Leave out the option "field".');
}

/** The secret in a stored value: all of it, or one member of its JSON. */
export function readField(value: string, field: string | undefined): string {
  const secret = field === undefined ? value : objectIn(value)[field];
  if (typeof secret === 'string' && secret.trim()) return secret;
  throw new Error(
    field === undefined ? 'The secret is empty.' : `The secret has no text in "${field}".`,
  );
}

/** The value to store for a new secret. The other members of the old one stay. */
export function writeField(
  old: string | undefined,
  field: string | undefined,
  secret: string,
): string {
  return field === undefined
    ? secret
    : JSON.stringify({ ...objectIn(old ?? '{}'), [field]: secret });
}
