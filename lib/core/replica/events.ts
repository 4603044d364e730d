import type { KeyChangeEvent, Occurrence } from '../ring/history.js';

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

/** What many replicas may see at once. */
export type FailureEvent = RotationFailedEvent | StoreEvent;

/** A spent refresh token was used again, so its login was ended. It may have been stolen. */
export interface ReuseEvent extends Occurrence {
  readonly type: 'refresh_token_reused';
  readonly sid: string;
  readonly sub: string | undefined;
}

/** Something that happened to a key or the store. It never holds key material. */
export type KeyEvent = KeyChangeEvent | FailureEvent | ReuseEvent;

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
