import { Controller, Get, Module, UseGuards } from '@nestjs/common';
import { ConfigModule } from '@nestjs/config';
import { ScheduleModule } from '@nestjs/schedule';
import {
  CurrentUser,
  jwksConfig,
  JwksModule,
  JwksService,
  JwtAuthGuard,
} from 'nestjs-jwks-rotation';

@Controller()
class AppController {
  constructor(private readonly jwks: JwksService) {}

  @Get('login')
  login(): Promise<string> {
    return this.jwks.sign({ sub: 'ada' });
  }

  @UseGuards(JwtAuthGuard)
  @Get('me')
  me(@CurrentUser('sub') sub: string): string {
    return sub;
  }
}

@Module({
  imports: [
    ConfigModule.forRoot({ load: [jwksConfig] }),
    ScheduleModule.forRoot(),
    JwksModule.forRootAsync(jwksConfig.asProvider()),
  ],
  controllers: [AppController],
})
export class AppModule {}
