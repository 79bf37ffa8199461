import { lifetimes } from './lifetimes.mjs';
import { limits } from './limits.mjs';
import { runContract } from './suite.js';

runContract('ps', 128, lifetimes, limits);
