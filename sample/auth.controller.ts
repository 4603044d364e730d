import { Body, Controller, Get, Post, Query, UnauthorizedException } from '@nestjs/common';
import { JwksService, Public, SecretKeyId, TokenService } from 'nestjs-jwks-rotation';
import { checkPassword, findUser, type User } from './users.js';

interface Session {
  accessToken: string;
}

@Public()
@Controller('auth')
export class AuthController {
  constructor(
    private readonly jwks: JwksService,
    private readonly tokens: TokenService,
  ) {}

  @Post('login')
  login(
    @Body('username') username: unknown,
    @Body('password') password: unknown,
  ): Promise<Session> {
    return this.startSession(checkPassword(username, password));
  }

  /** A real app sends the link by e-mail, and never returns it. */
  @Post('magic-link')
  async sendLink(@Body('username') username: unknown): Promise<{ link: string }> {
    const user = findUser(username);
    if (!user) throw new UnauthorizedException();
    const token = await this.tokens.signToken({
      keyId: SecretKeyId.MagicLink,
      payload: { sub: user.username },
      expiresIn: '10m',
    });
    return { link: `/auth/magic-link?token=${token}` };
  }

  @Get('magic-link')
  async openLink(@Query('token') token: string): Promise<Session> {
    const { sub } = await this.tokens.verifyToken({ keyId: SecretKeyId.MagicLink, token });
    return this.startSession(findUser(sub));
  }

  private async startSession(user: User | undefined): Promise<Session> {
    if (!user) throw new UnauthorizedException();
    return { accessToken: await this.jwks.sign({ sub: user.username, roles: user.roles }) };
  }
}
