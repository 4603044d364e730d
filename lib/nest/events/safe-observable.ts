/* eslint-disable @typescript-eslint/no-deprecated -- `lift` is how rxjs 7 lets a subclass survive `pipe` */
import {
  Observable,
  type Observer,
  type Operator,
  Subscriber,
  type Subscription,
  type TeardownLogic,
} from 'rxjs';

type Handler<T> = ((value: T) => unknown) | null | undefined;

/** rxjs rethrows a subscriber's error from a timer, which ends the process. This reports it instead. */
export class SafeObservable<T> extends Observable<T> {
  readonly #report: (error: unknown) => void;

  constructor(
    report: (error: unknown) => void,
    subscribe?: (subscriber: Subscriber<T>) => TeardownLogic,
  ) {
    super(subscribe);
    this.#report = report;
  }

  override lift<R>(operator?: Operator<T, R>): Observable<R> {
    return Object.assign(new SafeObservable<R>(this.#report), { source: this, operator });
  }

  override subscribe(
    first?: Partial<Observer<T>> | Handler<T>,
    error?: Handler<unknown>,
    complete?: Handler<void>,
  ): Subscription {
    // An operator's own subscriber hands its errors down the pipe.
    if (first instanceof Subscriber) return super.subscribe(first);
    const observer = typeof first === 'object' && first ? first : { next: first, error, complete };
    const guarded =
      <Value>(handler: Handler<Value>) =>
      (value?: Value): void => {
        new Promise((resolve) => resolve(handler?.call(observer, value as Value))).catch(
          this.#report,
        );
      };
    return super.subscribe({
      next: guarded(observer.next),
      error: guarded(observer.error ?? this.#report),
      complete: guarded(observer.complete),
    });
  }
}
