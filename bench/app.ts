// Our module in this process, and the folders that it keeps its keys in.
import 'reflect-metadata';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { DynamicModule, INestApplicationContext } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { JwksModule, type JwksModuleOptions } from 'nestjs-jwks-rotation';
import { RULES } from './peers.js';

export const keyId = 'access_token';

export function start(
  options: JwksModuleOptions,
  ...more: DynamicModule[]
): Promise<INestApplicationContext> {
  const module = JwksModule.forRoot({ store: 'memory:', tokens: RULES, ...options });
  return NestFactory.createApplicationContext({ ...module, imports: more }, { logger: false });
}

export async function inFolder<T>(use: (folder: string) => Promise<T>): Promise<T> {
  const folder = mkdtempSync(join(tmpdir(), 'jwks-bench-'));
  return use(folder).finally(() => rmSync(folder, { recursive: true }));
}
