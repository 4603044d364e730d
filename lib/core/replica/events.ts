import type { Algorithm } from '../keys/algorithms.js';
import type { KeyStatus } from '../ring/ring.js';

/** The event of a key's arriving in each status. */
export const EVENT_OF = {
  pending: 'published',
  active: 'activated',
  deprecated: 'deprecated',
  expired: 'expired',
  revoked: 'revoked',
} as const satisfies Record<KeyStatus, string>;

interface Occurrence {
  /** Milliseconds since 1970. */
  readonly at: number;
  /** The host that made the change, or saw the failure. */
  readonly host: string;
}

/** A key changed its status in the store. Every replica sees it. */
export interface KeyChangeEvent extends Occurrence {
  readonly type: (typeof EVENT_OF)[KeyStatus];
  readonly ring: string;
  readonly kid: string;
  readonly alg: Algorithm | null;
  readonly reason: string;
}

/** This process could not make a change that was due or asked for. */
export interface RotationFailedEvent extends Occurrence {
  readonly type: 'rotation_failed';
  readonly ring: string;
  readonly error: string;
  /** Counts the failures in a row, from 1. */
  readonly attempt: number;
}

/** This process can no longer read the store, or can again. */
export type StoreEvent = Occurrence &
  ({ readonly type: 'store_lost'; readonly error: string } | { readonly type: 'store_back' });

/** A spent refresh token was used again, so its login was ended. It may have been stolen. */
export interface ReuseEvent extends Occurrence {
  readonly type: 'refresh_token_reused';
  readonly sid: string;
  readonly sub: string | undefined;
}

/** Something that happened to a key or the store. It never holds key material. */
export type KeyEvent = KeyChangeEvent | RotationFailedEvent | StoreEvent | ReuseEvent;

/** Tells people of events. It is called in the background, and a failure is only logged. */
export interface Notifier {
  notify(event: KeyEvent): void | Promise<void>;
}

/** The event in one line. */
export function describeEvent(event: KeyEvent): string {
  switch (event.type) {
    case 'store_lost':
      return `${event.host} lost the key store, and goes on with the keys it has. ${event.error}`;
    case 'store_back':
      return `${event.host} has the key store back.`;
    case 'rotation_failed':
      return `Rotation failed for the ring "${event.ring}" on ${event.host}. ${event.error}`;
    case 'refresh_token_reused':
      return `A spent refresh token of ${JSON.stringify(event.sub ?? null)} was used again on ${event.host}, so that login has ended.`;
    default:
      return (
        `The key ${JSON.stringify(event.kid)} of the ring "${event.ring}" was ${event.type} ` +
        `on ${event.host} (${event.reason}).`
      );
  }
}
