import { Controller, Get, Post } from '@nestjs/common';
import {
  type Claims,
  CurrentUser,
  JwksService,
  type KeyInfo,
  Roles,
  SecretService,
} from 'nestjs-jwks-rotation';

/** The guard is global, so these routes need a token. */
@Controller()
export class AccountController {
  constructor(
    private readonly jwks: JwksService,
    private readonly secrets: SecretService,
  ) {}

  @Get('me')
  me(@CurrentUser() user: Claims): Claims {
    return user;
  }

  @Roles('admin')
  @Post('admin/rotate')
  async rotate(): Promise<KeyInfo[]> {
    await this.jwks.rotateKeys();
    await this.secrets.rotateSecrets();
    return this.jwks.listKeys();
  }
}
