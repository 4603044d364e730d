// The file store names a row's file by the hash of its key, and its first format did not record the
// key. Such a row is listed, and copied to other stores, under that hash.
import { hash } from 'node:crypto';

export const unnamedKey = (key: string): string => `#${hash('sha256', key, 'hex')}`;

export const isUnnamed = (key: string): boolean => /^#[\da-f]{64}$/.test(key);
