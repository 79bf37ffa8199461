export { blockUntil, isAlive, stateOf, statusOf, until } from './outcomes.mjs';
