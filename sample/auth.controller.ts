import {
  Body,
  Controller,
  Get,
  Headers,
  HttpCode,
  Post,
  Query,
  UnauthorizedException,
} from '@nestjs/common';
import { Public, SecretKeyId } from 'nestjs-jwks-rotation';
import {
  OneTimeTokenService,
  RefreshTokenService,
  RevocationService,
  type TokenPair,
} from 'nestjs-jwks-rotation/refresh';
import { checkPassword, claimsOf, findUser, type User } from './users.js';

@Public()
@Controller('auth')
export class AuthController {
  constructor(
    private readonly sessions: RefreshTokenService,
    private readonly links: OneTimeTokenService,
    private readonly revocation: RevocationService,
  ) {}

  @Post('login')
  login(
    @Body('username') username: unknown,
    @Body('password') password: unknown,
    @Headers('user-agent') device?: string,
  ): Promise<TokenPair> {
    return this.startSession(checkPassword(username, password), device);
  }

  @Post('refresh')
  refresh(@Body('refreshToken') refreshToken: string): Promise<TokenPair> {
    return this.sessions.refresh(refreshToken);
  }

  @Post('logout')
  @HttpCode(204)
  logout(@Body('refreshToken') refreshToken: string): Promise<void> {
    return this.revocation.revokeToken(refreshToken);
  }

  /** A real app sends the link by e-mail, and never returns it. */
  @Post('send-link')
  async sendLink(@Body('username') username: unknown): Promise<{ link: string }> {
    const user = findUser(username);
    if (!user) throw new UnauthorizedException();
    const token = await this.links.issue(
      SecretKeyId.MagicLink,
      { sub: user.username },
      { expiresIn: '10m' },
    );
    return { link: `/auth/magic-link?token=${token}` };
  }

  /** Mail scanners open links, so a GET spends nothing. A real app shows a button here. */
  @Get('magic-link')
  async showLink(@Query('token') token: string): Promise<{ logsIn?: string }> {
    return { logsIn: (await this.links.peek(SecretKeyId.MagicLink, token)).sub };
  }

  @Post('magic-link')
  async useLink(
    @Query('token') token: string,
    @Headers('user-agent') device?: string,
  ): Promise<TokenPair> {
    const { sub } = await this.links.consume(SecretKeyId.MagicLink, token);
    return this.startSession(findUser(sub), device);
  }

  private startSession(user: User | undefined, device?: string): Promise<TokenPair> {
    if (!user) throw new UnauthorizedException();
    return this.sessions.issue(claimsOf(user), { label: device?.slice(0, 200) });
  }
}
