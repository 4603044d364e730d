import { maxHeaderSize } from 'node:http';

/** What a browser's request line and other headers may well take. */
const OTHER_HEADERS = 2048;
/** RFC 6265 section 6.1 */
const MAX_COOKIE = 4096;

/** Why a token of this length may never reach the guard. `cookie` is `guard.cookie`. */
export function sizeWarning(length: number, cookie: string | undefined): string | undefined {
  const problem =
    length > maxHeaderSize - OTHER_HEADERS
      ? `Node answers 431 to a request with over ${maxHeaderSize} bytes of headers`
      : cookie !== undefined && cookie.length + length >= MAX_COOKIE
        ? `browsers drop a cookie of over ${MAX_COOKIE} bytes`
        : undefined;
  return (
    problem && `A token of ${length} bytes was signed, and ${problem}. Put less in the payload.`
  );
}
