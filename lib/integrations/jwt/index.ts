export { RotatingJwtService } from './rotating-jwt.service.js';
