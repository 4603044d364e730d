import { codeOf } from '../../core/common/log.js';

const ATTEMPTS = 4;
const TIME_LIMIT = 10_000;
const MAX_WAIT = 120_000;
const MAX_BYTES = 1024 * 1024;

interface Answer {
  /** 0 when there was none. */
  readonly status: number;
  readonly text: string;
  readonly retryAfter?: string | null;
}

/** It hangs up on a long answer, of which the status says all that we need. */
async function textOf({ body }: Response): Promise<string> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of (body ?? []) as AsyncIterable<Uint8Array>) {
    if ((size += chunk.length) > MAX_BYTES) return '';
    chunks.push(chunk);
  }
  return Buffer.concat(chunks).toString();
}

async function attempt(
  url: string,
  headers: Record<string, string>,
  body: string,
): Promise<Answer> {
  try {
    const response = await fetch(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json; charset=utf-8', ...headers },
      body,
      redirect: 'manual',
      signal: AbortSignal.timeout(TIME_LIMIT),
    });
    return {
      status: response.status,
      text: await textOf(response),
      retryAfter: response.headers.get('retry-after'),
    };
  } catch (error) {
    // The message could hold the URL or a header.
    return { status: 0, text: codeOf((error as Error).cause) ?? (error as Error).name };
  }
}

/** Retry-After is seconds or a date (RFC 9110 section 10.2.3). */
function waitAfter({ retryAfter }: Answer, failures: number): number {
  const asked = /^\d+$/.test(retryAfter ?? '')
    ? 1000 * Number(retryAfter)
    : Date.parse(retryAfter ?? '') - Date.now();
  return Number.isNaN(asked) ? 1000 * 4 ** (failures - 1) : asked;
}

/** Posts JSON and returns the reply's text. It retries 429, 5xx and silence. No error holds the URL. */
export async function post(
  service: string,
  url: string,
  body: string,
  headers: () => Record<string, string> = () => ({}),
): Promise<string> {
  for (let attempts = 1; ; attempts++) {
    const answer = await attempt(url, headers(), body);
    const { status, text } = answer;
    if (status >= 200 && status < 300) return text;
    const wait = waitAfter(answer, attempts);
    const mayPass = status === 0 || status === 429 || status >= 500;
    if (!mayPass || attempts === ATTEMPTS || wait > MAX_WAIT) {
      const word = /^\w{1,40}$/.test(text) ? ` (${text})` : '';
      throw new Error(
        `${service} ${status ? `answered HTTP ${status}` : 'did not answer'}${word}.`,
      );
    }
    await new Promise((resolve) => setTimeout(resolve, Math.max(0, wait)).unref());
  }
}
