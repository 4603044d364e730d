import { Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import type { CronJob } from 'cron';
import { type Log, messageOf } from '../../core/common/log.js';
import { show } from '../../core/common/parse.js';
import { peerError } from '../../core/common/peer.js';
import { Keyring } from '../../core/keyring.js';
import type { CronSchedule } from '../../core/ring/schedule.js';
import { SecretService } from './secret.service.js';

interface SchedulerRegistry {
  addCronJob(name: string, job: CronJob): void;
}

const REGISTRY_METHODS = ['addCronJob', 'getCronJobs', 'addInterval', 'addTimeout', 'doesExist'];

function hasRegistryMethods(token: unknown): boolean {
  const { prototype = {} } = token as { prototype?: object };
  return REGISTRY_METHODS.every((name) => name in prototype);
}

const NO_JOB = 'Secrets rotate as usual, but SchedulerRegistry has no rotate_secrets';

/** @nestjs/schedule brings `cron`, but a strict package manager may keep it from us. */
async function loadCronJob(log: Log): Promise<typeof CronJob | undefined> {
  try {
    return (await import('cron')).CronJob;
  } catch (error) {
    const cause = messageOf(peerError('cron', error));
    log.warn(`${NO_JOB}: ${cause}`);
    return undefined;
  }
}

/**
 * The handle that users of @nestjs/schedule get on secret rotation. It has no timer: the rings
 * rotate by their stored times, so a missed tick is made up and N replicas rotate once.
 */
function rotationJob(
  Job: typeof CronJob,
  { cron, timeZone }: CronSchedule,
  rotate: () => Promise<void>,
  pause: (paused: boolean) => void,
): CronJob {
  // Every release of cron takes its arguments in this order, and the app decides which one we get.
  const job = new Job(cron, rotate, null, false, timeZone);
  job.waitForCompletion = true;
  let isActive = true;
  const switchTo = (active: boolean) => (): undefined => {
    isActive = active;
    pause(!active);
  };
  job.start = switchTo(true);
  job.stop = switchTo(false);
  job.setTime = () => {
    throw new Error('The time of rotate_secrets is shared by all replicas. Set secrets.cron.');
  };
  return Object.defineProperty(job, 'isActive', { get: () => isActive });
}

/** Lists `rotate_secrets` in the host's `SchedulerRegistry`, if it has one. */
@Injectable()
export class RotationJob implements OnApplicationBootstrap {
  constructor(
    private readonly keyring: Keyring,
    private readonly secrets: SecretService,
    private readonly modules: ModulesContainer,
  ) {}

  async onApplicationBootstrap(): Promise<void> {
    const { keyring, secrets } = this;
    const { secretSchedule, role } = keyring.settings;
    const registry = this.#registry();
    if (!registry || !secretSchedule || role !== 'rotate') return;
    const Job = await loadCronJob(keyring.log);
    if (!Job) return;
    const pause = (paused: boolean): void =>
      keyring.secretIds.forEach((id) => keyring.secret(id).ring.pause(paused));
    let job: CronJob;
    try {
      job = rotationJob(Job, secretSchedule, () => secrets.rotateSecrets(), pause);
    } catch (error) {
      // We read more than it does, such as L for the last day of a month.
      const cause = `the package "cron" cannot read ${show(secretSchedule.cron)} (${messageOf(error)})`;
      keyring.log.warn(`${NO_JOB}: ${cause}. To have the job, change secrets.cron.`);
      return;
    }
    registry.addCronJob('rotate_secrets', job);
  }

  /** Found without importing @nestjs/schedule: by name, or by its methods if a bundler renamed it. */
  #registry(): SchedulerRegistry | undefined {
    const providers = [...this.modules.values()].flatMap((module) => [
      ...module.providers.values(),
    ]);
    const found =
      providers.find(({ name }) => name === 'SchedulerRegistry') ??
      providers.find(({ token }) => hasRegistryMethods(token));
    return found?.instance as SchedulerRegistry | undefined;
  }
}
