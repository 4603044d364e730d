import {
  Injectable,
  type OnApplicationBootstrap,
  type OnApplicationShutdown,
} from '@nestjs/common';
import { type Observable, Subject } from 'rxjs';
import { messageOf } from '../../core/common/log.js';
import { Keyring } from '../../core/keyring.js';
import type { KeyEvent } from '../../core/replica/events.js';
import { SafeObservable } from './safe-observable.js';

/** What happens to keys and the store, as this replica sees it. */
@Injectable()
export class KeyEvents implements OnApplicationBootstrap, OnApplicationShutdown {
  /** A subscriber that throws is logged, and harms nothing. */
  readonly events$: Observable<KeyEvent>;
  readonly #subject = new Subject<KeyEvent>();
  readonly #fromStart: readonly KeyEvent[];

  constructor(keyring: Keyring) {
    const { reporter, log } = keyring;
    this.#fromStart = keyring.startEvents;
    reporter.listen((event) => this.#subject.next(event));
    this.events$ = new SafeObservable(
      (error) => log.error(`A subscriber to KeyEvents failed: ${messageOf(error)}`),
      (subscriber) => this.#subject.subscribe(subscriber),
    );
  }

  /** The rings start before any provider can subscribe, so those events come now. */
  onApplicationBootstrap(): void {
    for (const event of this.#fromStart) this.#subject.next(event);
  }

  onApplicationShutdown(): void {
    this.#subject.complete();
  }
}
