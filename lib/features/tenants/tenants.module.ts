import { type DynamicModule, Inject, Module, type NestModule } from '@nestjs/common';
import { HttpAdapterHost, ModuleRef } from '@nestjs/core';
import { OptionError, show } from '../../core/common/parse.js';
import { DAY } from '../../core/common/timing.js';
import { Keyring } from '../../core/keyring.js';
import { FROM_JWKS_MODULE } from '../../nest/jwks.module.js';
import { jwksMaxAge, JwksRoutes } from '../../nest/jwks/jwks-routes.js';
import { RevocationList } from '../sessions/revocation-list.js';
import { type AsyncOptions, settingsProvider } from '../state/feature-module.js';
import { FeatureState } from '../state/feature-state.js';
import { followMasterKey } from './follow-master-key.js';
import {
  parseTenantSettings,
  Template,
  type TenantSettings,
  type TenantsModuleOptions,
} from './options.js';
import { TenantCache } from './tenant-cache.js';
import { TenantList } from './tenant-list.js';
import { TenantRings } from './tenant-rings.js';
import { JWKS_PATH, mountTenantRoutes } from './tenant-routes.js';
import { TenantService } from './tenant.service.js';

const SETTINGS = Symbol('TENANT_SETTINGS');

function checkFit({ settings, rings }: Keyring, { issuers }: TenantSettings): void {
  const known = rings[0]?.known;
  if (!known?.shared && known?.provider === undefined && settings.role !== 'follow') {
    throw new Error(
      "Every instance must be able to sign with a tenant's key. Set masterKey (JWKS_MASTER_KEY) " +
        "or keyProvider, or use a cloud store, and not role: 'verify'.",
    );
  }
  const [own = ''] = settings.claimRules.issuer ?? [];
  if (URL.canParse(own)) checkFree(issuers, new URL(own).pathname, 'tokens.issuer');
}

/** An instance that may write renews the signing ring's mention of tenants each week. */
function warnIfNoneRotates({ settings, rings, log }: Keyring): void {
  const seenAt = rings[0]?.known.state?.tenants?.seenAt ?? -Infinity;
  if (settings.role !== 'follow' || Date.now() - seenAt < 14 * DAY) return;
  log.warn(
    "No instance with role: 'rotate' has run TenantsModule lately, so no tenant is created or " +
      "rotated. Neither a follower nor rotateIfDue does that. Serve tenants from one with role: 'rotate'.",
  );
}

/** Express matches paths in any letter case. */
function checkFree({ path: template }: Template, path: string, owner: string): void {
  const lower = new Template(template.before.toLowerCase(), template.after.toLowerCase());
  const id = lower.idIn(path.toLowerCase().replace(/\/$/, ''));
  if (id === undefined) return;
  throw new OptionError(
    'TenantsModule.issuer',
    `the tenant ${show(id)} would have the path of ${owner}. Give tenants a path of their own.`,
  );
}

function revocationsIn(modules: ModuleRef): RevocationList | undefined {
  try {
    return modules.get(RevocationList, { strict: false });
  } catch {
    return undefined;
  }
}

/** An issuer and keys for each customer. Import it once, beside `JwksModule`: it is global. */
@Module({ providers: [FROM_JWKS_MODULE] })
export class TenantsModule implements NestModule {
  readonly #mount: () => void;

  constructor(
    host: HttpAdapterHost,
    keyring: Keyring,
    cache: TenantCache,
    modules: ModuleRef,
    @Inject(SETTINGS) { issuers }: TenantSettings,
  ) {
    this.#mount = () => {
      const own = modules.get<JwksRoutes | undefined>(JwksRoutes, { strict: false })?.paths ?? [];
      for (const path of own.filter((each) => each.toLowerCase().endsWith(JWKS_PATH))) {
        checkFree(issuers, path.slice(0, -JWKS_PATH.length), "the app's own JWKS");
      }
      mountTenantRoutes(host.httpAdapter, issuers, cache, jwksMaxAge(keyring));
    };
  }

  static forRoot(options: TenantsModuleOptions): DynamicModule {
    return TenantsModule.forRootAsync({ useFactory: () => options });
  }

  static forRootAsync(options: AsyncOptions<TenantsModuleOptions>): DynamicModule {
    return {
      module: TenantsModule,
      global: true,
      imports: options.imports ?? [],
      providers: [
        settingsProvider(SETTINGS, options, parseTenantSettings),
        {
          provide: FeatureState,
          inject: [Keyring, SETTINGS],
          useFactory: async (keyring: Keyring, settings: TenantSettings) => {
            checkFit(keyring, settings);
            warnIfNoneRotates(keyring);
            return FeatureState.open(keyring, settings.store, 'tenants');
          },
        },
        {
          provide: TenantList,
          inject: [FeatureState],
          useFactory: (state: FeatureState) => new TenantList(state),
        },
        {
          provide: TenantRings,
          inject: [Keyring, FeatureState, TenantList],
          useFactory: async (keyring: Keyring, state: FeatureState, list: TenantList) => {
            const rings = new TenantRings(keyring);
            await followMasterKey(keyring, state, list, rings);
            return rings;
          },
        },
        {
          provide: TenantCache,
          inject: [Keyring, SETTINGS, TenantRings, TenantList, ModuleRef],
          useFactory: (
            keyring: Keyring,
            settings: TenantSettings,
            rings: TenantRings,
            list: TenantList,
            modules: ModuleRef,
          ) =>
            new TenantCache(
              { keyring, options: settings, rings, revocations: () => revocationsIn(modules) },
              list,
            ),
        },
        {
          provide: TenantService,
          inject: [TenantCache, TenantList, TenantRings, Keyring],
          useFactory: (...parts: ConstructorParameters<typeof TenantService>) =>
            new TenantService(...parts),
        },
      ],
      exports: [TenantService],
    };
  }

  /** Nest calls this in an HTTP app only, before it adds any route. */
  configure(): void {
    this.#mount();
  }
}
