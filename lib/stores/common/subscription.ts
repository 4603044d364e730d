/** One attempt to subscribe. It resolves to a function that ends it, and calls `onLost` if it dies. */
export type Subscribe = (onLost: () => void) => Promise<() => void>;

const MAX_BACK_OFF = 2000;

/**
 * Keeps a subscription up until the returned function is called. `onReady` follows each success,
 * since messages may have been missed. A failure is not reported: polling covers for it.
 */
export function keepSubscribed(subscribe: Subscribe, onReady: () => void): () => void {
  let stopped = false;
  let failures = 0;
  let end: (() => void) | undefined;

  const attempt = (): void => {
    let lost = false;
    const retry = (): void => {
      if (lost || stopped) return;
      lost = true;
      end?.();
      const timer = setTimeout(attempt, Math.min(MAX_BACK_OFF, 50 * 2 ** failures++)).unref();
      end = () => clearTimeout(timer);
    };
    subscribe(retry).then((unsubscribe) => {
      if (lost || stopped) {
        unsubscribe();
        return;
      }
      end = unsubscribe;
      failures = 0;
      onReady();
    }, retry);
  };

  attempt();
  return () => {
    stopped = true;
    end?.();
  };
}
