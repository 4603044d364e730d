import { Controller, Delete, Get, HttpCode, NotFoundException, Param } from '@nestjs/common';
import { CurrentUser } from 'nestjs-jwks-rotation';
import { type Login, RefreshTokenService, RevocationService } from 'nestjs-jwks-rotation/refresh';

/** What an account page shows: where the user is logged in, and a button to end each login. */
@Controller('me/logins')
export class LoginsController {
  constructor(
    private readonly sessions: RefreshTokenService,
    private readonly revocation: RevocationService,
  ) {}

  @Get()
  list(@CurrentUser('sub') sub: string): Promise<Login[]> {
    return this.sessions.list(sub);
  }

  /** With `sub`, nobody can end another user's login. */
  @Delete(':sid')
  @HttpCode(204)
  async end(@CurrentUser('sub') sub: string, @Param('sid') sid: string): Promise<void> {
    if (!(await this.revocation.revokeSession(sid, { sub }))) throw new NotFoundException();
  }
}
