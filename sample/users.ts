import { createHash, timingSafeEqual } from 'node:crypto';

export interface User {
  readonly username: string;
  readonly roles: readonly string[];
}

// A real app keeps its users in a database, with their passwords hashed by Argon2 or scrypt.
const USERS = [
  { username: 'demo', password: 'demo', roles: [] },
  { username: 'admin', password: 'admin', roles: ['admin'] },
];

const digest = (text: string): Buffer => createHash('sha256').update(text).digest();

export function findUser(username: unknown): User | undefined {
  return USERS.find((user) => user.username === username);
}

export function checkPassword(username: unknown, password: unknown): User | undefined {
  if (typeof password !== 'string') return undefined;
  return USERS.find(
    (user) =>
      user.username === username && timingSafeEqual(digest(user.password), digest(password)),
  );
}

export function claimsOf(user: User): object {
  return { sub: user.username, roles: user.roles };
}
