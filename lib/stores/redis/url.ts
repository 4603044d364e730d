import { exactText, flag, keepEmpty, section } from '../../core/common/parse.js';
import type { ServerKind } from '../common/server-url.js';
import { invalidUrl } from '../common/store-url.js';

const IOREDIS = `host port path family db username password tls keyPrefix connectionName protocol
  keepAlive noDelay readOnly lazyConnect connectTimeout disconnectTimeout commandTimeout
  socketTimeout maxRetriesPerRequest maxLoadingRetryTime enableReadyCheck enableOfflineQueue
  enableAutoPipelining autoResubscribe autoResendUnfulfilledCommands stringNumbers replyMapping
  disableClientInfo clientInfoTag maintNotifications showFriendlyErrorStack`;

export const REDIS: ServerKind<{ prefix?: string; push?: boolean }> = {
  name: 'redisStore',
  schemes: /^rediss?:/i,
  parse: section({ prefix: keepEmpty(exactText), push: flag }),
  options: ['prefix', 'push'],
  foreign: IOREDIS.split(/\s+/),
  check({ url }) {
    // Unlike pg, ioredis takes no bare "%".
    try {
      decodeURIComponent(`${url.username}:${url.password}`);
    } catch {
      throw invalidUrl();
    }
    return /^\/?\d*\/?$/.test(url.pathname)
      ? []
      : ["store: the URL's path is ignored, since it is not the number of a database."];
  },
};
