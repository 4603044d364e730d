export { rotateIfDue } from './rotate-if-due.js';
